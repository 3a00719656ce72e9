FROM gcr.io/oss-fuzz-base/base-builder-rust:ubuntu-24-04
# The image pins a nightly that is older than our rust-version, and its own scripts rely on that
# one. So ours is installed beside it, and only build.sh switches over.
ENV FSVET_RUST=1.95
RUN rustup toolchain install "$FSVET_RUST" --profile minimal --component rust-src
COPY . $SRC/fsvet
COPY .clusterfuzzlite/build.sh $SRC/
WORKDIR $SRC/fsvet
