FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY ingest ingest
COPY migrations migrations
COPY service service
RUN python -m venv /opt/strainwatch \
    && /opt/strainwatch/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home strainwatch && install -d -o strainwatch /data
COPY --from=build /opt/strainwatch /opt/strainwatch
# The compiled kernels are kept in the volume, so only the first start compiles them.
ENV PATH=/opt/strainwatch/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/data/kernels \
    STRAINWATCH_DATA_DIR=/data \
    STRAINWATCH_HOST=0.0.0.0 \
    STRAINWATCH_PORT=8000
# On 0.0.0.0, `serve` needs a token and a broker login: see "One container" in docs/deployment.md.
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000 1883 8883
HEALTHCHECK --interval=15s --start-period=120s CMD ["python", "-c", \
    "import os, ssl, urllib.request as r; e = os.environ; r.urlopen('http%s://127.0.0.1:%s/readyz' % ('s' * bool(e.get('STRAINWATCH_TLS_CERT')), e['STRAINWATCH_PORT']), timeout=5, context=ssl._create_unverified_context())"]
ENTRYPOINT ["strainwatch"]
CMD ["serve"]
