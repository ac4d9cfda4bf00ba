"""What a request passes before FastAPI sees it: admission, and the fast route."""
