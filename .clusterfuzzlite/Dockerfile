FROM gcr.io/oss-fuzz-base/base-builder-rust
COPY . $SRC/fsvet
COPY .clusterfuzzlite/build.sh $SRC/
WORKDIR $SRC/fsvet
