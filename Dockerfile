FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/cutline \
    && /opt/cutline/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3]"

FROM python:3.11-slim
COPY --from=build /opt/cutline /opt/cutline
RUN useradd --uid 10001 --create-home cutline \
    && install -d -o cutline -g cutline -m 700 /data/local /data/storage
# The package folder is read-only to this user, so compiled kernels are cached apart from it.
ENV PATH=/opt/cutline/bin:$PATH CUTLINE_DATA_DIR=/data/local NUMBA_CACHE_DIR=/home/cutline/kernels
USER 10001
WORKDIR /home/cutline
RUN cutline compile
EXPOSE 8000
CMD ["cutline", "serve", "--host", "0.0.0.0"]
