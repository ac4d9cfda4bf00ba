"""Online statistics. A detector reads residuals and scores, and never asks for the model."""
