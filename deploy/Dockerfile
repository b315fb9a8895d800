# From the project's root: docker build -f deploy/Dockerfile -t mainswatch:0.1.0 .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE deploy/constraints.txt ./
COPY shared shared
COPY services services
COPY simulators simulators
RUN python -m venv /opt/mainswatch \
    && /opt/mainswatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp --shell /usr/sbin/nologin mainswatch \
    && install --directory --owner mainswatch --group mainswatch /data
COPY --from=build /opt/mainswatch /opt/mainswatch
ENV PATH=/opt/mainswatch/bin:$PATH \
    MAINSWATCH_DATA_DIR=/data \
    MAINSWATCH_PORT=8080
USER 10001:10001
WORKDIR /data
EXPOSE 8080
HEALTHCHECK --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080/healthz')"]
ENTRYPOINT ["mainswatch"]
CMD ["run"]
