"""What every request passes before anything else sees it."""
