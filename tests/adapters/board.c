/* The example for boards as a process, which is fast enough for the whole suite. It adds the roles
 * that the example leaves out.
 */
#include <stdio.h>
#include <stdlib.h>

#define main board_main
#include "embfs-board.c"
#undef main

uint8_t uart_get(void) {
    int byte = getchar();
    if (byte == EOF)
        exit(EXIT_SUCCESS);
    return (uint8_t)byte;
}

void uart_put(uint8_t byte) { putchar(byte); }

static int load_path(fsvet_board *device, const char *path) {
    fsvet_board_word word = {path, __builtin_strlen(path)};
    struct inode wanted, *inode;
    if (!mount(device) || !set_name(&wanted, word) || !(inode = find(wanted.i_name)) || !load(inode))
        return FSVET_BOARD_REFUSED;
    fsvet_board_print(device, contents, inode->i_size_virt);
    return FSVET_BOARD_DONE;
}

static int format(fsvet_board *device) {
    static struct superblock start[6 * 512 / sizeof(struct superblock)];
    start[0] = (struct superblock){0x4D45, INODES, device->size / 512, 6, 1, 512, 1, 6};
    return fsvet_board_write(device, 0, start, sizeof start) ? FSVET_BOARD_DONE : FSVET_BOARD_REFUSED;
}

int main(void) {
    /* The largest cases do not fit. */
    static uint8_t buffer[256 * 1024];
    const fsvet_board_setup setup = {uart_get, uart_put, buffer, sizeof buffer, list, load_path, format, drive};
    for (;; fflush(stdout))
        fsvet_board_serve(&setup);
}
