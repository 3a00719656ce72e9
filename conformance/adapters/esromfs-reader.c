/* Prints the listing of an esromfs image. Keep fsvet.h beside this file.
 *
 *     cc -o esromfs-reader esromfs-reader.c
 *     fsvet conform esromfs --reader './esromfs-reader {image}'
 *     fsvet fuzz esromfs --framed --reader './esromfs-reader serve'
 *
 *     clang -g -O1 -fsanitize=fuzzer,address -o fuzzer esromfs-reader.c libfsvet_fuzz.a
 *     FSVET_FORMAT=esromfs ./fuzzer
 */
#include "fsvet.h"

enum { HEADER_BYTES = 19, COUNT_BYTES = 4, ENTRY_BYTES = 11 };
enum type { TYPE_FILE, TYPE_DIRECTORY, TYPE_LINK };

/* A directory that is being listed. */
struct frame {
    uint32_t next_entry, entries_left;
    size_t path_length;
};

/* Each run sets these anew. */
static const uint8_t *image;
static size_t image_size;
static bool big_endian;
static uint8_t *walked; /* by byte: 1 if it was read as part of an entry */
static uint8_t *path;

/* Every read goes through here. It subtracts, because address + length could wrap. */
static const uint8_t *bytes_at(size_t address, size_t length) {
    fsvet_require(address <= image_size && length <= image_size - address, "address out of range");
    return image + address;
}

static uint32_t u32(const uint8_t *bytes) {
    uint32_t value = 0;
    for (int i = 0; i < 4; i++)
        value = value << 8 | bytes[big_endian ? i : 3 - i];
    return value;
}

static void mount(fsvet_device *device) {
    fsvet_require(device->size >= HEADER_BYTES, "too short for a header");
    image = fsvet_device_bytes(device);
    image_size = (size_t)device->size;

    const uint8_t *header = bytes_at(0, HEADER_BYTES);
    fsvet_require(memcmp(header, "\x3B\x8F\x2F\x32", 4) == 0, "wrong magic");
    fsvet_require(header[4] <= 1 && header[5] == 0, "unknown byte order or version");
    big_endian = header[4] == 1;
    fsvet_require(u32(header + 6) <= image_size, "truncated image");
    image_size = u32(header + 6);
}

static struct frame open_directory(uint32_t address, size_t path_length) {
    uint32_t count = u32(bytes_at(address, COUNT_BYTES));
    return (struct frame){address + COUNT_BYTES, count, path_length};
}

/* No byte may be in two entries. That ends cycles, and bounds both the path and the stack. */
static const uint8_t *take_entry(struct frame *directory) {
    uint32_t length = ENTRY_BYTES + bytes_at(directory->next_entry, ENTRY_BYTES)[10];
    const uint8_t *entry = bytes_at(directory->next_entry, length);
    uint8_t *marks = walked + directory->next_entry;
    fsvet_require(!memchr(marks, 1, length), "a directory is reached twice");
    memset(marks, 1, length);
    directory->next_entry += length;
    directory->entries_left--;
    return entry;
}

/* Puts the entry's name after the first `start` bytes of the path, and gives the new length. */
static size_t extend_path(size_t start, const uint8_t *entry) {
    const uint8_t *name = entry + ENTRY_BYTES;
    size_t length = entry[10];
    if (length > 0 && name[length - 1] == '\0')
        length--;
    bool empty_or_dots = length <= 2 && memcmp(name, "..", length) == 0;
    bool is_plain = !memchr(name, '/', length) && !memchr(name, 0, length);
    fsvet_require(is_plain && !empty_or_dots, "bad name");
    path[start] = '/';
    memcpy(path + start + 1, name, length);
    return start + 1 + length;
}

static void list(fsvet_device *device) {
    mount(device);
    walked = fsvet_allocate(image_size, 1);
    path = fsvet_allocate(image_size, 1);
    struct frame *stack = fsvet_allocate(image_size / ENTRY_BYTES + 1, sizeof *stack);
    size_t depth = 0;
    stack[depth++] = open_directory(u32(bytes_at(14, 4)), 0);
    while (depth > 0) {
        struct frame *directory = &stack[depth - 1];
        if (directory->entries_left == 0) {
            depth--;
            continue;
        }
        const uint8_t *entry = take_entry(directory);
        uint32_t size = u32(entry + 1), address = u32(entry + 5);
        size_t path_length = extend_path(directory->path_length, entry);
        fsvet_require(entry[0] <= TYPE_LINK, "unknown type");

        if (entry[0] == TYPE_DIRECTORY) {
            stack[depth++] = open_directory(address, path_length);
            size = 0;
        }
        /* The address of an empty file means nothing. */
        const uint8_t *data = size > 0 ? bytes_at(address, size) : NULL;
        fsvet_list("fdl"[entry[0]], entry[9] & 1, path, path_length, data, size);
    }
}

int fsvet_read(const uint8_t *bytes, size_t size, FILE *listing) {
    return fsvet_run_reader(list, bytes, size, listing);
}

#ifndef FSVET_FUZZING
int main(int argc, char **argv) {
    fsvet_exit_unless(argc == 2, 2, "usage: esromfs-reader IMAGE | serve");
    const fsvet_roles roles = {.reader = list};
    if (strcmp(argv[1], "serve") == 0)
        return fsvet_serve(&roles);
    fsvet_device device = fsvet_device_open(argv[1], false, NULL);
    list(&device);
    fsvet_device_close(&device);
    return EXIT_SUCCESS;
}
#endif
