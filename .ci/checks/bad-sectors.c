// A FUSE file system with one file, `drive`, which is $IMAGE except that any read that touches the
// 512 bytes at $BAD fails. With $DIRECT set it bypasses the page cache, and cannot be mapped.
#define FUSE_USE_VERSION 31
#include <errno.h>
#include <fcntl.h>
#include <fuse3/fuse.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { SECTOR = 512 };

static int image;
static off_t bad;

static int get_attributes(const char *path, struct stat *status, struct fuse_file_info *file) {
    (void)file;
    if (strcmp(path, "/") == 0) {
        *status = (struct stat){.st_mode = S_IFDIR | 0555};
        return 0;
    }
    return strcmp(path, "/drive") == 0 ? fstat(image, status) : -ENOENT;
}

static int open_file(const char *path, struct fuse_file_info *file) {
    (void)path;
    file->direct_io = getenv("DIRECT") != NULL;
    return 0;
}

static int read_file(const char *path, char *buffer, size_t len, off_t at, struct fuse_file_info *file) {
    (void)path, (void)file;
    return at < bad + SECTOR && bad < at + (off_t)len ? -EIO : (int)pread(image, buffer, len, at);
}

int main(int argc, char **argv) {
    const struct fuse_operations operations = {.getattr = get_attributes, .open = open_file, .read = read_file};
    image = open(getenv("IMAGE"), O_RDONLY);
    bad = atol(getenv("BAD"));
    return image < 0 ? 1 : fuse_main(argc, argv, &operations, NULL);
}
