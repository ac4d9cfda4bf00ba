"""Serves the dashboard, which gets all its data from the public API."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
