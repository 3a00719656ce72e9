/* The target that one would write for libFuzzer without our library: it can only see crashes. */
#include <stdlib.h>
#include <string.h>

#include "fsvet_fuzz.h"

#pragma weak fsvet_drive

/* Exported seeds have no operations, so a driver gets one of each kind on every image. */
static char operations[] = "put 1 /a xyz\nappend /a more\ntruncate /a 600\nmkdir 7 /d\n"
                           "mv /a /b\nput 1 /c\nrm /b\n";

int LLVMFuzzerTestOneInput(const uint8_t *image, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *image, size_t size) {
    static FILE *nowhere;
    static int is_driver;
    if (!nowhere) {
        const char *role = getenv("FSVET_ROLE");
        is_driver = role && strcmp(role, "driver") == 0;
        nowhere = fopen("/dev/null", "w");
    }
    if (!is_driver) {
        fsvet_read(image, size, nowhere);
        return 0;
    }
    uint8_t *copy = memcpy(malloc(size + !size), image, size);
    FILE *lines = fmemopen(operations, strlen(operations), "r");
    fsvet_drive(copy, size, lines, nowhere);
    fclose(lines);
    free(copy);
    return 0;
}
