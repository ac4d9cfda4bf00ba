"""The two FastAPI routes that the service is compared with."""

import os

from fastapi import FastAPI
from pydantic import BaseModel
from redis.asyncio import Redis

app = FastAPI()
append = Redis.from_url(os.environ["PEER_REDIS_URL"]).register_script(
    "return redis.call('XADD', KEYS[1], 'MAXLEN', '~', 2000, '*', 'value', ARGV[1])"
)


class Observation(BaseModel):
    value: float


@app.post("/echo/{id}/observations")
async def echo(id: str, observation: Observation) -> Observation:
    return observation


@app.post("/script/{id}/observations")
async def script(id: str, observation: Observation) -> Observation:
    await append([f"peer:{id}"], [observation.value])
    return observation
