/* What else the program was linked with. A part that it lacks is a null pointer. */
#include "fsvet_fuzz.h"

#pragma weak fsvet_read
#pragma weak fsvet_drive
#pragma weak LLVMFuzzerMutate
#pragma weak __afl_area_ptr
#pragma weak __ubsan_get_current_report_data

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
extern uint8_t *__afl_area_ptr;
void __ubsan_get_current_report_data(const char **kind, const char **message, const char **file,
                                     unsigned *line, unsigned *column, char **address);

/* The twin of `Linked` in linked.rs. */
const struct {
    __typeof__(fsvet_read) *read;
    __typeof__(fsvet_drive) *drive;
    __typeof__(LLVMFuzzerMutate) *mutate;
    uint8_t **afl_coverage;
    __typeof__(__ubsan_get_current_report_data) *undefined_behaviour;
} fsvet_linked = {fsvet_read, fsvet_drive, LLVMFuzzerMutate, &__afl_area_ptr,
                  __ubsan_get_current_report_data};

/* A linker takes from an archive only what is referred to strongly, and AFL++ refers to the target
 * weakly. It does refer strongly to this function, so that brings in this file, and with it the
 * target. AFL++'s runtime comes later on the command line, and its own definition then wins. */
__attribute__((weak)) void __afl_manual_init(void) {}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
__typeof__(LLVMFuzzerTestOneInput) *const fsvet_target = LLVMFuzzerTestOneInput;
