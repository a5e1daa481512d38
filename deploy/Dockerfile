# From the top of the checkout: docker build --file deploy/Dockerfile --tag vumon .
FROM python:3.11.16-slim-bookworm AS base

FROM base AS build
WORKDIR /src
COPY deploy/requirements.txt ./
RUN python -m venv /opt/vumon \
    && /opt/vumon/bin/pip install --no-cache-dir --require-hashes --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY drivers drivers
COPY monitor monitor
RUN /opt/vumon/bin/pip install --no-cache-dir --no-deps . \
    && /opt/vumon/bin/pip check

FROM base
# A new named volume takes its owner from this folder.
RUN groupadd --gid 8750 vumon \
    && useradd --uid 8750 --gid 8750 --no-create-home --home-dir /var/lib/vumon --shell /usr/sbin/nologin vumon \
    && install --directory --owner vumon --group vumon --mode 0750 /var/lib/vumon
COPY --from=build /opt/vumon /opt/vumon
ENV PATH="/opt/vumon/bin:$PATH"
USER 8750:8750
WORKDIR /var/lib/vumon
VOLUME /var/lib/vumon
EXPOSE 8750
# Not urllib, which would go through any proxy that Docker puts into the environment.
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8750', timeout=8); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["vumon"]
CMD ["run", "/etc/vumon/site.toml"]
