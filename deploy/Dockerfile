# From the repository's root: docker build --file deploy/Dockerfile --tag asdp .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/asdp \
    && /opt/asdp/bin/pip install --no-cache-dir --constraint requirements.lock ".[postgresql]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /var/lib/asdp --no-create-home --shell /usr/sbin/nologin asdp \
    && install --directory --owner asdp --group asdp --mode 0700 /var/lib/asdp
COPY --from=build /opt/asdp /opt/asdp
# libpq looks for certificates in the home folder, and connects without TLS if it may not look there.
ENV PATH=/opt/asdp/bin:$PATH HOME=/var/lib/asdp ASDP_DATA_DIR=/var/lib/asdp
USER 10001:10001
# The embedded store and its key. It stays empty with ASDP_DATABASE_URL and ASDP_SECRET_KEY.
VOLUME /var/lib/asdp
EXPOSE 8000
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["asdp"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
