/* An adapter that calls fsvet_read, or fsvet_drive with -DDRIVER, as a fuzzer would: on a buffer of
 * exactly the image's size, with streams of its own, and after other calls in the same process.
 * It is C and C++.
 */
#include "fsvet.h"

#define CHECK(condition) fsvet_exit_unless(condition, EXIT_FAILURE, #condition)

/* From AddressSanitizer. Unlike its leak checker, this works without ptrace. */
#ifdef __cplusplus
extern "C"
#endif
size_t __sanitizer_get_current_allocated_bytes(void);

/* Programs fill these in by position, so another field would stop them from building. */
fsvet_device a_device = {NULL, NULL, 0, NULL, NULL};
fsvet_entry an_entry = {'f', 0, {"", 0}, {"", 0}};
fsvet_operation an_operation = {FSVET_PUT, 0, 0, {"", 0}, {"", 0}, {"", 0}};
fsvet_roles some_roles = {NULL, NULL, NULL, NULL, NULL};

static void copy(FILE *from, FILE *to) {
    for (int c; (c = getc(from)) != EOF;)
        putc(c, to);
}

/* Calls the function on the first `size` bytes. Only with `publish` do its results leave here. */
static int call(fsvet_device *device, size_t size, FILE *operations, bool publish) {
    uint8_t *image = (uint8_t *)malloc(size);
    FILE *out = tmpfile();
    CHECK(out && fsvet_device_read(device, 0, image, size));
    rewind(operations);
#ifdef DRIVER
    int status = fsvet_drive(image, size, operations, out);
    CHECK(!publish || fsvet_device_write(device, 0, image, size));
#else
    int status = fsvet_read(image, size, out);
#endif
    rewind(out);
    if (publish)
        copy(out, stdout);
    fclose(out);
    free(image);
    return status;
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    FILE *operations = tmpfile();
    CHECK(operations != NULL);
#ifdef DRIVER
    copy(stdin, operations);
    fsvet_device device = fsvet_device_open(argv[1], true, NULL);
#else
    fsvet_device device = fsvet_device_open(argv[1], false, NULL);
#endif
    size_t size = (size_t)device.size;
    /* This one also has the C library allocate what it keeps. */
    int status = call(&device, size, operations, false);
    size_t allocated = __sanitizer_get_current_allocated_bytes();
    CHECK(call(&device, 0, operations, false) == FSVET_EXIT_REFUSED);
    CHECK(call(&device, size, operations, false) == status);
    CHECK(__sanitizer_get_current_allocated_bytes() == allocated);
    status = call(&device, size, operations, true);
    fsvet_device_close(&device);
    return status;
}
