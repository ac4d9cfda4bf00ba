FROM python:3.12-slim-bookworm

# numba keys its cache on the CPU. A generic target keeps the kernels valid on any host.
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/var/cache/shiftwatch \
    PATH=/opt/shiftwatch/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    SHIFTWATCH_HOST=0.0.0.0 \
    SHIFTWATCH_DATA_DIR=/data

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY core /src/core
COPY service /src/service

RUN python -m venv /opt/shiftwatch \
    && pip install --no-cache-dir -c /src/constraints.txt /src \
    && useradd --uid 10001 --user-group --no-create-home shiftwatch \
    && install -d -o shiftwatch -g shiftwatch -m 700 /data /var/cache/shiftwatch

USER 10001:10001
RUN python -c "from shiftwatch.warmup import warm_up; warm_up()"

# The image listens beyond loopback, so `serve` refuses to start without SHIFTWATCH_API_KEYS.
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import os, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.getenv('SHIFTWATCH_PORT') or 8000)); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["shiftwatch"]
CMD ["serve"]
