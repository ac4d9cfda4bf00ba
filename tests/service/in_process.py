"""Asks an app directly, for tests that need neither a store nor a socket."""

import asyncio

import httpx


def get(app, path, headers=None):
    async def ask():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
            return await client.get(f"http://localhost{path}", headers=headers)

    return asyncio.run(ask())
