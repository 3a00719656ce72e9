/* Puts your FORMAT code under test. Fill in the roles that it has.
 *
 *     cc -g -fsanitize=address,undefined -o adapter adapter.c
 *     fsvet conform FORMAT --reader './adapter list {image}'
 *     fsvet conform FORMAT --loader './adapter load {image} {path}'
 *     fsvet conform FORMAT --formatter './adapter format {image}'
 *     fsvet conform FORMAT --writer './adapter build {image}'
 *     fsvet conform FORMAT --driver './adapter apply {image} {writes}' --power-cuts --io-errors
 *
 * `serve` plays any role, and is much faster, since one process runs many cases.
 *
 *     fsvet fuzz FORMAT --framed --reader './adapter serve'
 *
 *     clang -g -O1 -fsanitize=fuzzer,address -o fuzzer adapter.c libfsvet_fuzz.a
 *     FSVET_FORMAT=FORMAT ./fuzzer
 *     FSVET_FORMAT=FORMAT FSVET_ROLE=driver ./fuzzer
 *
 * Reach the image through fsvet_device_read, _write and _sync. To refuse an input, call
 * fsvet_require(condition, "complaint"). A role may be called many times in one process, so carry
 * nothing over from one call to the next, and take memory from fsvet_allocate.
 */
#include "fsvet.h"

static void list(fsvet_device *device) {
    /* For each entry but the root: fsvet_list('f', mode, path, path_length, data, data_length). */
    (void)device;
    fsvet_unsupported("listing is not written yet");
}

static fsvet_answer apply(fsvet_device *device, const fsvet_operation *operation) {
    /* Return FSVET_OK, or change nothing and return FSVET_FAIL. */
    (void)device;
    switch (operation->verb) {
    case FSVET_PUT:
    case FSVET_APPEND:
    case FSVET_TRUNCATE:
    case FSVET_MKDIR:
    case FSVET_RM:
    case FSVET_MV:
    default:
        return FSVET_UNSUPPORTED;
    }
}

static void drive(fsvet_device *device) {
    /* Mount the volume here. */
    fsvet_operation operation;
    while (fsvet_next_operation(&operation))
        fsvet_reply(device, apply(device, &operation));
}

int fsvet_read(const uint8_t *image, size_t size, FILE *listing) {
    return fsvet_run_reader(list, image, size, listing);
}

int fsvet_drive(uint8_t *image, size_t size, FILE *operations, FILE *replies) {
    return fsvet_run_driver(drive, image, size, operations, replies);
}

#ifndef FSVET_FUZZING
static void load(fsvet_device *device, const char *path) {
    /* Give the contents of `path` to fsvet_print. Refuse a missing path and a directory. */
    (void)device;
    (void)path;
    fsvet_unsupported("loading is not written yet");
}

static void format(fsvet_device *device) {
    /* Make an empty volume, whatever the device holds. Refuse one that is too small. */
    (void)device;
    fsvet_unsupported("formatting is not written yet");
}

static void build(const char *image) {
    fsvet_entry entry;
    while (fsvet_next_entry(&entry)) {
        /* Add the entry. Refuse one that the format cannot hold. */
    }
    /* Then fsvet_save(image, bytes, length). */
    (void)image;
    fsvet_unsupported("building is not written yet");
}

int main(int argc, char **argv) {
    const fsvet_roles roles = {list, load, build, format, drive};
    return fsvet_main(argc, argv, &roles);
}
#endif
