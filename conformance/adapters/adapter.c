/* Puts your FORMAT code under test. Fill in the roles that it has.
 *
 *     cc -g -fsanitize=address,undefined -o adapter adapter.c
 *     fsvet conform FORMAT --reader './adapter list {image}'
 *     fsvet conform FORMAT --loader './adapter load {image} {path}'
 *     fsvet conform FORMAT --formatter './adapter format {image}'
 *     fsvet conform FORMAT --writer './adapter build {image}'
 *     fsvet conform FORMAT --driver './adapter apply {image} {writes}' --power-cuts
 *
 * Reach the image through fsvet_device_read and fsvet_device_write. To refuse an input, call
 * fsvet_require(condition, "complaint").
 */
#include "fsvet.h"

static fsvet_device device;

static void list(void) {
    /* For each entry but the root: fsvet_list('f', mode, path, path_length, data, data_length). */
    fsvet_unsupported("listing is not written yet");
}

static void load(const char *path) {
    /* fwrite the contents of `path` to stdout. Refuse a missing path and a directory. */
    (void)path;
    fsvet_unsupported("loading is not written yet");
}

static void format(void) {
    /* Make an empty volume, whatever the device holds. Refuse one that is too small. */
    fsvet_unsupported("formatting is not written yet");
}

static void build(const char *image) {
    fsvet_entry entry;
    while (fsvet_next_entry(&entry)) {
        /* Add the entry. Refuse one that the format cannot hold. */
    }
    /* Then write the new image to the file `image`. */
    (void)image;
    fsvet_unsupported("building is not written yet");
}

static fsvet_answer apply(const fsvet_operation *operation) {
    /* Return FSVET_OK, or change nothing and return FSVET_FAIL. */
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

int main(int argc, char **argv) {
    const char *usage = "usage: adapter list|load|format|build|apply IMAGE [PATH|WRITES]";
    fsvet_exit_unless(argc >= 3, 2, usage);
    const char *role = argv[1], *image = argv[2], *extra = argv[3];
    if (strcmp(role, "build") == 0) {
        build(image);
        return EXIT_SUCCESS;
    }
    bool applies = strcmp(role, "apply") == 0, formats = strcmp(role, "format") == 0;
    device = fsvet_device_open(image, applies || formats, applies ? extra : NULL);
    if (applies) {
        fsvet_operation operation;
        while (fsvet_next_operation(&operation))
            fsvet_reply(&device, apply(&operation));
    } else if (formats) {
        format();
    } else if (strcmp(role, "load") == 0) {
        load(extra ? extra : "/init.lua");
    } else {
        fsvet_exit_unless(strcmp(role, "list") == 0, 2, usage);
        list();
    }
    fsvet_device_close(&device);
    return EXIT_SUCCESS;
}
