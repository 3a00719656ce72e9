/* The functions that libfsvet_fuzz.a calls. Define one of them, or both.
 *
 *     clang -fsanitize=fuzzer,address reader.c libfsvet_fuzz.a -o fuzzer
 *     FSVET_FORMAT=esromfs ./fuzzer
 *
 * Each returns what a program would exit with: 0 (done), 65 (refused) or 77 (unsupported).
 * `image` has exactly `size` bytes, which may be none. One process makes millions of calls, so do
 * not exit, leak, close a stream, or carry state from one call to the next.
 */
#ifndef FSVET_FUZZ_H
#define FSVET_FUZZ_H

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Prints the listing of the image. */
int fsvet_read(const uint8_t *image, size_t size, FILE *listing);

/* Applies each line of `operations` to the image, and prints a reply for each.
 * It is called in place of fsvet_read if FSVET_ROLE is `driver`. */
int fsvet_drive(uint8_t *image, size_t size, FILE *operations, FILE *replies);

#ifdef __cplusplus
}
#endif

#endif
