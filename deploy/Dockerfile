FROM python:3.11.9-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY services services
RUN python -m venv /opt/hxwatch && /opt/hxwatch/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11.9-slim-bookworm
COPY --from=build /opt/hxwatch /opt/hxwatch
# A new named volume takes its owner from this folder.
RUN useradd --uid 10001 --create-home hxwatch && install -d -o hxwatch /data
ENV PATH=/opt/hxwatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
ENTRYPOINT ["hxwatch"]
