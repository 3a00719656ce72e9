/* The C library's own memory functions, past those of a sanitizer. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <string.h>

static __typeof__(memcmp) *compare = memcmp;
static __typeof__(memmove) *move = memmove;
static __typeof__(memset) *set = memset;

static void *next_or(const char *name, void *usual) {
    void *found = dlsym(RTLD_NEXT, name);
    return found ? found : usual;
}

__attribute__((constructor)) static void look_up(void) {
    compare = next_or("memcmp", compare);
    move = next_or("memmove", move);
    set = next_or("memset", set);
}

int fsvet_plain_memcmp(const void *one, const void *other, size_t size) {
    return compare(one, other, size);
}

void *fsvet_plain_memmove(void *to, const void *from, size_t size) {
    return move(to, from, size);
}

void *fsvet_plain_memset(void *to, int byte, size_t size) {
    return set(to, byte, size);
}
