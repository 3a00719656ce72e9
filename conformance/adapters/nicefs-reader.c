/* Prints the listing of a NiceFS image of the `counted` revision. Keep fsvet.h beside this file.
 *
 *     cc -o nicefs-reader nicefs-reader.c
 *     fsvet conform nicefs --reader './nicefs-reader {image}'
 *     fsvet fuzz nicefs --framed --reader './nicefs-reader serve'
 *
 *     clang -g -O1 -fsanitize=fuzzer,address -o fuzzer nicefs-reader.c libfsvet_fuzz.a
 *     FSVET_FORMAT=nicefs ./fuzzer
 */
#include "fsvet.h"

enum { HEADER_BYTES = 32, SLOT_BYTES = 32, NAME_BYTES = 16 };
enum { NEXT_FREE_AT = 8, ROOT_AT = 14, MODE_DIRECTORY = 8 };

struct entry {
    char name[NAME_BYTES + 1];
    uint32_t mode, size, first_block;
};

/* A directory that is being listed. */
struct frame {
    const uint8_t *slot, *block_end;
    uint32_t next_block, entries_left;
    size_t path_length;
};

/* Each run sets these anew. */
static const uint8_t *image;
static size_t sector_size;
static uint32_t next_free;
static bool *taken; /* by block: whether a chain has led to it */

static uint32_t u16(const uint8_t *bytes) {
    return (uint32_t)bytes[0] << 8 | bytes[1];
}

static struct entry parse_entry(const uint8_t *slot) {
    uint32_t size = (uint32_t)(slot[16] & 15) << 16 | u16(slot + 17);
    struct entry entry = {"", slot[16] >> 4, size, u16(slot + 19)};
    for (size_t i = 0, length = 0; i < NAME_BYTES; i++)
        if (slot[i] != '\0')
            entry.name[length++] = (char)slot[i];
    return entry;
}

/* No field states the sector size, but the magic starts sector 2. */
static size_t find_sector_size(uint64_t image_size) {
    static const size_t sizes[] = {512, 64, 128, 256, 1024, 2048, 4096};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        if (image_size >= 2 * sizes[i] && memcmp(image + sizes[i], "NiceFS1", 8) == 0)
            return sizes[i];
    return 0;
}

/* Gives the root's entry. */
static struct entry mount(fsvet_device *device) {
    image = fsvet_device_bytes(device);
    sector_size = find_sector_size(device->size);
    fsvet_require(sector_size > 0, "wrong magic");
    next_free = u16(image + sector_size + NEXT_FREE_AT);
    fsvet_require(next_free >= 3, "bad nextFreeBlock");
    fsvet_require(next_free - 1 <= device->size / sector_size, "truncated image");
    taken = fsvet_allocate(next_free, sizeof *taken);
    return parse_entry(image + sector_size + ROOT_AT);
}

/* Every block is read through here, and only once. That ends cycles, and bounds path and stack. */
static const uint8_t *take_block(uint32_t block) {
    fsvet_require(block >= 3 && block < next_free, "a block number is out of range");
    fsvet_require(!taken[block], "a block is reached twice");
    taken[block] = true;
    return image + (block - 1) * sector_size;
}

static void read_file(const struct entry *file, uint8_t *contents) {
    size_t payload = sector_size - HEADER_BYTES;
    uint32_t next_block = file->first_block;
    for (size_t done = 0; done < file->size; done += payload) {
        const uint8_t *block = take_block(next_block);
        size_t left = file->size - done;
        memcpy(contents + done, block + HEADER_BYTES, left < payload ? left : payload);
        next_block = u16(block);
    }
}

static struct frame open_directory(const struct entry *directory, size_t path_length) {
    fsvet_require(directory->mode & MODE_DIRECTORY, "not a directory");
    return (struct frame){NULL, NULL, directory->first_block, directory->size, path_length};
}

/* The next slot that has a name. */
static struct entry take_entry(struct frame *directory) {
    struct entry entry;
    do {
        if (directory->slot == directory->block_end) {
            const uint8_t *block = take_block(directory->next_block);
            directory->slot = block + HEADER_BYTES;
            directory->block_end = block + sector_size;
            directory->next_block = u16(block);
        }
        entry = parse_entry(directory->slot);
        directory->slot += SLOT_BYTES;
    } while (entry.name[0] == '\0');
    directory->entries_left--;
    return entry;
}

/* Puts the name after the first `start` bytes of the path, and gives the new length. */
static size_t extend_path(char *path, size_t start, const char *name) {
    bool is_dots = strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
    fsvet_require(!is_dots && !strchr(name, '/'), "bad name");
    size_t length = strlen(name);
    path[start] = '/';
    memcpy(path + start + 1, name, length);
    return start + 1 + length;
}

static void list(fsvet_device *device) {
    struct entry root = mount(device);
    char *path = fsvet_allocate(next_free, 1 + NAME_BYTES);
    uint8_t *contents = fsvet_allocate(next_free, sector_size);
    struct frame *stack = fsvet_allocate(next_free, sizeof *stack);
    size_t depth = 0;
    stack[depth++] = open_directory(&root, 0);
    while (depth > 0) {
        struct frame *directory = &stack[depth - 1];
        if (directory->entries_left == 0) {
            depth--;
            continue;
        }
        struct entry entry = take_entry(directory);
        size_t path_length = extend_path(path, directory->path_length, entry.name);
        if (entry.mode & MODE_DIRECTORY) {
            stack[depth++] = open_directory(&entry, path_length);
            fsvet_list('d', entry.mode & 7, path, path_length, NULL, 0);
        } else {
            read_file(&entry, contents);
            fsvet_list('f', entry.mode, path, path_length, contents, entry.size);
        }
    }
}

int fsvet_read(const uint8_t *bytes, size_t size, FILE *listing) {
    return fsvet_run_reader(list, bytes, size, listing);
}

#ifndef FSVET_FUZZING
int main(int argc, char **argv) {
    fsvet_exit_unless(argc == 2, 2, "usage: nicefs-reader IMAGE | serve");
    const fsvet_roles roles = {.reader = list};
    if (strcmp(argv[1], "serve") == 0)
        return fsvet_serve(&roles);
    fsvet_device device = fsvet_device_open(argv[1], false, NULL);
    list(&device);
    fsvet_device_close(&device);
    return EXIT_SUCCESS;
}
#endif
