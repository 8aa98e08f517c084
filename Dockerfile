FROM python:3.12-slim AS build
RUN python -m venv /opt/venv
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY streamcpd streamcpd
RUN /opt/venv/bin/pip install --no-cache-dir '.[avro,cbor,msgpack,msk,otlp,protobuf,sparkplug,ui,webhook]'

FROM python:3.12-slim
RUN useradd --create-home --uid 10001 streamcpd
COPY --from=build /opt/venv /opt/venv
COPY consumers /app/consumers
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /app
# The compiled code goes to this user's cache, which stays writable: another CPU model compiles once more.
RUN python -c "from streamcpd.kafka.worker.warm_up import warm_up; warm_up()"
CMD ["streamcpd", "run"]
