# Every part of Wattshed. Build from the repository's root: docker build -f deploy/Dockerfile -t wattshed .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/wattshed \
    && /opt/wattshed/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/wattshed --shell /usr/sbin/nologin wattshed
COPY --from=build /opt/wattshed /opt/wattshed
ENV PATH=/opt/wattshed/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
# A number, so that an orchestrator can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/wattshed
ENTRYPOINT ["wattshed"]
CMD ["--help"]
