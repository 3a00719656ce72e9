/* A reader and a driver for EMBFS in freestanding C, for a little-endian microcontroller.
 * Keep fsvet_board.h beside this file. embfs-board-start.c has the hardware, and the commands.
 */
#include "fsvet_board.h"

uint8_t uart_get(void);
void uart_put(uint8_t byte);

enum { INODES = 12, POINTERS = 8, NAME_BYTES = 128, SUPERBLOCK_BYTES = 512 };

struct superblock {
    int16_t s_block_mag;
    uint32_t s_num_inodes, s_part_size, s_part_used, s_version;
    uint16_t s_sector_sz;
    uint32_t s_inode_start, s_inode_end;
};

struct inode {
    char i_name[NAME_BYTES];
    uint16_t i_size_virt, i_size_phys;
    uint32_t i_offset[POINTERS];
    uint16_t i_checksum, i_flags_perms;
    uint32_t i_acl_creat, i_acl_edit, i_acl_delet;
};

/* Each case sets these anew. */
static fsvet_board *board;
static struct superblock super;
static struct inode table[INODES];
static uint8_t contents[INT16_MAX];
static bool has_failed; /* a write, so `table` may differ from the medium */

static uint32_t smaller(uint32_t a, uint32_t b) { return a < b ? a : b; }

/* The low half of the IEEE CRC-32 of the start of `contents`. */
static uint16_t checksum(uint32_t size) {
    uint32_t crc = 0xFFFFFFFF;
    for (uint32_t i = 0; i < size; i++) {
        crc ^= contents[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
    }
    return (uint16_t)~crc;
}

/* UTF-8 without NUL or slash, and neither empty nor dots. */
static bool is_legal(const char *name, size_t length) {
    static const uint32_t smallest[] = {1, 0x80, 0x800, 0x10000};
    for (size_t i = 0; i < length;) {
        uint32_t code = (uint8_t)name[i++];
        int more = (code >= 0xC0) + (code >= 0xE0) + (code >= 0xF0);
        if (code == '/' || (code & 0xC0) == 0x80 || code >= 0xF8)
            return false;
        code &= 0x7Fu >> more;
        for (int n = 0; n < more; n++) {
            if (i == length || (name[i] & 0xC0) != 0x80)
                return false;
            code = code << 6 | (name[i++] & 0x3F);
        }
        if (code < smallest[more] || code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF))
            return false;
    }
    bool empty_or_dots = length == 0 || (length <= 2 && name[0] == '.' && name[length - 1] == '.');
    return !empty_or_dots && length <= NAME_BYTES;
}

/* A name that fills its field has no NUL. That of a free inode is empty. */
static size_t name_length(const struct inode *inode) {
    size_t length = 0;
    while (length < NAME_BYTES && inode->i_name[length])
        length++;
    return length;
}

/* There are no directories, so a name is all that follows the first slash. */
static bool set_name(struct inode *inode, fsvet_board_word path) {
    for (size_t i = 0; i < NAME_BYTES; i++)
        inode->i_name[i] = i + 1 < path.length ? path.bytes[i + 1] : '\0';
    return path.length > 0 && is_legal(path.bytes + 1, path.length - 1);
}

/* The inode with that name, which is a free one if the name is empty. */
static struct inode *find(const char *name) {
    for (struct inode *inode = table; inode < table + INODES; inode++)
        for (size_t i = 0; inode->i_name[i] == name[i]; i++)
            if (name[i] == '\0' || i == NAME_BYTES - 1)
                return inode;
    return NULL;
}

static bool read_at(uint32_t lba, void *bytes, uint32_t length) {
    /* Compare before multiplying, which could wrap. */
    return lba < super.s_part_size && lba * super.s_sector_sz >= SUPERBLOCK_BYTES &&
           length <= (super.s_part_size - lba) * super.s_sector_sz &&
           fsvet_board_read(board, lba * super.s_sector_sz, bytes, length);
}

/* After a failure it writes nothing more. */
static void write_at(uint32_t offset, const void *bytes, uint32_t length) {
    has_failed = has_failed || !fsvet_board_write(board, offset, bytes, length);
}

static bool mount(fsvet_board *device) {
    board = device;
    has_failed = false;
    if (!fsvet_board_read(board, 0, &super, sizeof super))
        return false;
    uint32_t sector = super.s_sector_sz;
    return sector >= 128 && (sector & (sector - 1)) == 0 &&
           super.s_part_size <= board->size / sector &&
           read_at(super.s_inode_start, table, sizeof table);
}

/* Reads a file into `contents`. */
static bool load(const struct inode *inode) {
    uint32_t size = inode->i_size_virt, sector = super.s_sector_sz;
    if (inode->i_size_phys > POINTERS || size > smaller(INT16_MAX, inode->i_size_phys * sector))
        return false;
    for (uint32_t at = 0; at < size; at += sector)
        if (!read_at(inode->i_offset[at / sector], contents + at, smaller(sector, size - at)))
            return false;
    return checksum(size) == inode->i_checksum;
}

static int list(fsvet_board *device) {
    if (!mount(device))
        return FSVET_BOARD_REFUSED;
    for (const struct inode *inode = table; inode < table + INODES; inode++) {
        size_t length = name_length(inode);
        if (length == 0)
            continue;
        if (!is_legal(inode->i_name, length) || !load(inode))
            return FSVET_BOARD_REFUSED;
        char path[1 + NAME_BYTES] = "/";
        for (size_t i = 0; i < length; i++)
            path[1 + i] = inode->i_name[i];
        fsvet_board_list(board, 'f', inode->i_flags_perms, path, 1 + length);
        fsvet_board_print(board, contents, inode->i_size_virt);
    }
    return FSVET_BOARD_DONE;
}

static uint32_t sectors_of(const struct inode *inode) {
    return inode->i_name[0] ? smaller(inode->i_size_phys, POINTERS) : 0;
}

static bool is_used(uint32_t lba) {
    for (const struct inode *inode = table; inode < table + INODES; inode++)
        for (uint32_t i = 0; i < sectors_of(inode); i++)
            if (inode->i_offset[i] == lba)
                return true;
    return false;
}

static bool commit(struct inode *slot, const struct inode *inode) {
    uint32_t sector = super.s_sector_sz;
    *slot = *inode;
    write_at(super.s_inode_start * sector + (slot - table) * sizeof *slot, slot, sizeof *slot);
    uint32_t used = (SUPERBLOCK_BYTES - 1) / sector + 1 + super.s_inode_end - super.s_inode_start;
    for (int i = 0; i < INODES; i++)
        used += sectors_of(&table[i]);
    write_at(offsetof(struct superblock, s_part_used), &used, sizeof used);
    fsvet_board_sync(board); /* before the reply, and before the old sectors are reused */
    return !has_failed;
}

/* Makes the file `size` bytes long: the first `kept` of `contents`, then `data`, or zeros if that
 * is NULL. The new copy goes to free sectors, so a power cut leaves the old one whole. */
static bool store(struct inode *slot, struct inode *inode, uint32_t kept, const char *data,
                  uint32_t size) {
    uint32_t sector = super.s_sector_sz, lba = super.s_inode_end;
    if (size > smaller(INT16_MAX, POINTERS * sector))
        return false;
    for (uint32_t i = kept; i < size; i++)
        contents[i] = data ? (uint8_t)data[i - kept] : 0;
    inode->i_size_virt = (uint16_t)size;
    inode->i_size_phys = (uint16_t)((size + sector - 1) / sector);
    inode->i_checksum = checksum(size);
    for (int i = 0; i < POINTERS; i++) {
        while (is_used(lba))
            lba++;
        if (i < inode->i_size_phys && lba >= super.s_part_size)
            return false;
        inode->i_offset[i] = i < inode->i_size_phys ? lba++ : 0;
    }
    for (uint32_t at = 0; at < size; at += sector)
        write_at(inode->i_offset[at / sector] * sector, contents + at, smaller(sector, size - at));
    fsvet_board_sync(board); /* before the inode points to it */
    return commit(slot, inode);
}

static bool apply(const fsvet_board_operation *operation) {
    struct inode inode = {0};
    if (!set_name(&inode, operation->path))
        return false;
    struct inode *slot = find(inode.i_name);
    if (slot)
        inode = *slot;
    else if (operation->verb != FSVET_BOARD_PUT || !(slot = find("")))
        return false;
    uint32_t size = inode.i_size_virt, length = operation->data.length;
    switch (operation->verb) {
    case FSVET_BOARD_PUT:
        inode.i_flags_perms = (uint16_t)operation->mode;
        return operation->mode <= UINT16_MAX && store(slot, &inode, 0, operation->data.bytes, length);
    case FSVET_BOARD_APPEND:
        return load(slot) && store(slot, &inode, size, operation->data.bytes, size + length);
    case FSVET_BOARD_TRUNCATE:
        return load(slot) && store(slot, &inode, size, NULL, operation->size);
    case FSVET_BOARD_RM:
        return commit(slot, &(struct inode){0});
    case FSVET_BOARD_MV:
        return set_name(&inode, operation->to) && !find(inode.i_name) && commit(slot, &inode);
    default:
        return false;
    }
}

static int drive(fsvet_board *device) {
    if (!mount(device))
        return FSVET_BOARD_REFUSED;
    fsvet_board_sync(board);
    for (fsvet_board_operation operation; !has_failed && fsvet_board_next(board, &operation);) {
        if (operation.verb == FSVET_BOARD_UNKNOWN)
            fsvet_board_reply(board, FSVET_BOARD_UNSUPPORTED);
        else
            fsvet_board_reply(board, apply(&operation) ? FSVET_BOARD_OK : FSVET_BOARD_FAIL);
    }
    return has_failed ? FSVET_BOARD_REFUSED : FSVET_BOARD_DONE;
}

int main(void) {
    static uint8_t buffer[96 * 1024];
    static const fsvet_board_setup setup = {uart_get, uart_put, buffer, sizeof buffer,
                                            .reader = list, .driver = drive};
    for (;;)
        fsvet_board_serve(&setup);
}
