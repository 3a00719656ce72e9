// Plays every role but the extractor for EMBFS, in the byte order and alignment of the machine it is
// built for. Keep fsvet.h beside this file.
//
//     c++ -std=c++17 -o embfs embfs.cpp
//     fsvet conform embfs --reader './embfs list {image}' --writer './embfs build {dir} {image}'
//     fsvet conform embfs --loader './embfs load {image} {path}' --formatter './embfs format {image}'
//     fsvet conform embfs --driver './embfs apply {image} {writes}' --power-cuts --io-errors
//     fsvet fuzz embfs --framed --writer './embfs serve' --driver './embfs serve'
//
//     clang++ -g -O1 -fsanitize=fuzzer,address -o fuzzer embfs.cpp libfsvet_fuzz.a
//     FSVET_FORMAT=embfs ./fuzzer
//     FSVET_FORMAT=embfs FSVET_ROLE=driver ./fuzzer
//
// For 48-bit LBAs, build with -DEMBFS_48BIT_LBA and test with --lba 48.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iterator>
#include <string>
#include <vector>

#include "fsvet.h"

namespace {
#ifdef EMBFS_48BIT_LBA
using Lba = uint64_t;
#else
using Lba = uint32_t;
#endif

constexpr int kInodes = 12, kPointers = 8;

struct Superblock {
    int16_t s_block_mag;
    int32_t s_num_inodes, s_part_size, s_part_used, s_version;
    int16_t s_sector_sz;
    Lba s_inode_start, s_inode_end;
    char s_name[16], s_reserved[462];
};

struct Inode {
    char i_name[128];
    int16_t i_size_virt, i_size_phys;
    Lba i_offset[kPointers];
    int16_t i_checksum, i_flags_perms;
    Lba i_acl_creat, i_acl_edit, i_acl_delet;
};

struct CrcTable {
    uint32_t of[256] = {};
    constexpr CrcTable() {
        for (uint32_t byte = 0; byte < 256; byte++) {
            uint32_t crc = byte;
            for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
            of[byte] = crc;
        }
    }
};

// The low half of the IEEE CRC-32.
FSVET_NO_COVERAGE int16_t checksum(const std::string& contents) {
    static constexpr CrcTable kTable;
    uint32_t crc = 0xFFFFFFFF;
    for (const char *byte = contents.data(), *end = byte + contents.size(); byte != end; byte++)
        crc = crc >> 8 ^ kTable.of[(crc ^ *byte) & 0xFF];
    return static_cast<int16_t>(~crc);
}

bool is_utf8(const std::string& text) {
    constexpr uint32_t kSmallest[] = {0, 0x80, 0x800, 0x10000};
    for (size_t i = 0; i < text.size();) {
        uint32_t code = static_cast<unsigned char>(text[i++]);
        if (code < 0x80) continue;
        if (code < 0xC0 || code >= 0xF8) return false;
        int more = code >= 0xF0 ? 3 : code >= 0xE0 ? 2 : 1;
        code &= 0x3F >> more;
        for (int n = 0; n < more; n++) {
            if (i == text.size() || (text[i] & 0xC0) != 0x80) return false;
            code = code << 6 | (text[i++] & 0x3F);
        }
        bool surrogate = code >= 0xD800 && code <= 0xDFFF;
        if (code < kSmallest[more] || code > 0x10FFFF || surrogate) return false;
    }
    return true;
}

bool is_legal_name(const std::string& name) {
    return !name.empty() && name.size() <= sizeof Inode::i_name && name != "." && name != ".." &&
           name.find('/') == name.npos && name.find('\0') == name.npos && is_utf8(name);
}

// A name that fills its field has no NUL. That of a free inode is empty.
std::string name_of(const Inode& inode) {
    auto nul = static_cast<const char*>(std::memchr(inode.i_name, 0, sizeof inode.i_name));
    return {inode.i_name, nul ? nul : std::end(inode.i_name)};
}

std::string text_of(const fsvet_word& word) { return {word.bytes, word.length}; }

// There are no directories, so a name is all that follows the first slash.
std::string name_in(std::string path) { return path.erase(0, 1); }

bool set_name(Inode& inode, const std::string& name) {
    if (!is_legal_name(name)) return false;
    std::memset(inode.i_name, 0, sizeof inode.i_name);
    name.copy(inode.i_name, sizeof inode.i_name);
    return true;
}

class Volume {
public:
    explicit Volume(fsvet_device& device) : device_(device) {
        fsvet_require(fsvet_device_read(&device, 0, &super_, sizeof super_), "too short");
        int size = super_.s_sector_sz;
        fsvet_require(size >= 128 && (size & (size - 1)) == 0, "bad sector size");
        sector_ = size;
        fsvet_require(super_.s_part_size >= 0 && size_t(super_.s_part_size) <= device.size / sector_,
                      "truncated image");
        std::memcpy(table_, read(super_.s_inode_start, sizeof table_).data(), sizeof table_);
    }

    void list() {
        for (const Inode& inode : table_) {
            if (is_free(inode)) continue;
            std::string name = name_of(inode);
            fsvet_require(is_legal_name(name), "bad name");
            std::string path = "/" + name, data = contents(inode);
            fsvet_list('f', static_cast<uint16_t>(inode.i_flags_perms), path.data(), path.size(),
                       data.data(), data.size());
        }
    }

    void load(const std::string& path) {
        const Inode* inode = find(name_in(path));
        fsvet_require(inode, "no such file");
        std::string data = contents(*inode);
        fsvet_print(data.data(), data.size());
    }

    // Changes nothing if it returns false.
    bool apply(const fsvet_operation& operation) {
        std::string name = name_in(text_of(operation.path)), data = text_of(operation.data);
        Inode* slot = find(name);
        Inode inode = slot ? *slot : Inode{};
        if (operation.verb == FSVET_PUT) {
            if (!slot) slot = std::find_if(table_, std::end(table_), is_free);
            inode.i_flags_perms = static_cast<int16_t>(operation.mode);
            return slot != std::end(table_) && operation.mode <= UINT16_MAX &&
                   set_name(inode, name) && store(*slot, inode, data);
        }
        if (!slot) return false;
        switch (operation.verb) {
        case FSVET_APPEND:
            return store(*slot, inode, contents(inode) + data);
        case FSVET_TRUNCATE:
            if (operation.size > INT16_MAX) return false;
            data = contents(inode);
            data.resize(operation.size);
            return store(*slot, inode, data);
        case FSVET_RM:
            return commit(*slot, Inode{});
        case FSVET_MV:
            name = name_in(text_of(operation.to));
            return !find(name) && set_name(inode, name) && commit(*slot, inode);
        default:
            return false;
        }
    }

private:
    static bool is_free(const Inode& inode) { return inode.i_name[0] == '\0'; }

    Inode* find(const std::string& name) {
        for (Inode& inode : table_)
            if (!is_free(inode) && name_of(inode) == name) return &inode;
        return nullptr;
    }

    std::string read(Lba lba, size_t length) {
        // Compare before multiplying, which could wrap.
        fsvet_require(lba < Lba(super_.s_part_size), "LBA out of range");
        size_t start = lba * sector_, end = super_.s_part_size * sector_;
        fsvet_require(start >= sizeof super_ && length <= end - start, "LBA out of range");
        std::string bytes(length, '\0');
        fsvet_require(fsvet_device_read(&device_, start, &bytes[0], length), "cannot read");
        return bytes;
    }

    // A failure ends the run, so table_ never differs from the medium.
    void write(uint64_t offset, const void* bytes, size_t length) {
        fsvet_require(fsvet_device_write(&device_, offset, bytes, length), "cannot write");
    }

    std::string contents(const Inode& inode) {
        fsvet_require(inode.i_size_phys >= 0 && inode.i_size_phys <= kPointers, "bad sector count");
        std::string data;
        for (int i = 0; i < inode.i_size_phys; i++) data += read(inode.i_offset[i], sector_);
        fsvet_require(inode.i_size_virt >= 0 && size_t(inode.i_size_virt) <= data.size(), "bad size");
        data.resize(inode.i_size_virt);
        fsvet_require(checksum(data) == inode.i_checksum, "checksum mismatch");
        return data;
    }

    std::vector<Lba> sectors_in_use() const {
        std::vector<Lba> used;
        for (const Inode& inode : table_)
            if (!is_free(inode) && inode.i_size_phys > 0 && inode.i_size_phys <= kPointers)
                used.insert(used.end(), inode.i_offset, inode.i_offset + inode.i_size_phys);
        return used;
    }

    // The new copy goes to free sectors, so a power cut leaves the old one whole.
    bool store(Inode& slot, Inode inode, const std::string& data) {
        size_t count = (data.size() + sector_ - 1) / sector_;
        if (data.size() > INT16_MAX || count > kPointers) return false;
        std::vector<Lba> used = sectors_in_use();
        std::fill(inode.i_offset, std::end(inode.i_offset), 0);
        Lba lba = super_.s_inode_end;
        for (size_t i = 0; i < count; i++) {
            while (std::count(used.begin(), used.end(), lba)) lba++;
            if (lba >= Lba(super_.s_part_size)) return false;
            inode.i_offset[i] = lba++;
        }
        for (size_t i = 0; i < count; i++) {
            std::string piece = data.substr(i * sector_, sector_);
            write(inode.i_offset[i] * sector_, piece.data(), piece.size());
        }
        fsvet_device_sync(&device_);  // before the inode points to it
        inode.i_size_virt = static_cast<int16_t>(data.size());
        inode.i_size_phys = static_cast<int16_t>(count);
        inode.i_checksum = checksum(data);
        return commit(slot, inode);
    }

    bool commit(Inode& slot, const Inode& inode) {
        slot = inode;
        write(super_.s_inode_start * sector_ + (&slot - table_) * sizeof slot, &slot, sizeof slot);
        size_t fixed = (sizeof super_ + sector_ - 1) / sector_;
        fixed += super_.s_inode_end - super_.s_inode_start;
        auto used = static_cast<int32_t>(fixed + sectors_in_use().size());
        write(offsetof(Superblock, s_part_used), &used, sizeof used);
        fsvet_device_sync(&device_);  // before the reply, and before the old sectors are reused
        return true;
    }

    fsvet_device& device_;
    Superblock super_;
    Inode table_[kInodes];
    size_t sector_;
};

void list(fsvet_device* device) { Volume(*device).list(); }

void drive(fsvet_device* device) {
    Volume volume(*device);
    fsvet_device_sync(device);
    for (fsvet_operation operation; fsvet_next_operation(&operation);) {
        if (operation.verb == FSVET_UNKNOWN)
            fsvet_reply(device, FSVET_UNSUPPORTED);
        else
            fsvet_reply(device, volume.apply(operation) ? FSVET_OK : FSVET_FAIL);
    }
}
}  // namespace

int fsvet_read(const uint8_t* image, size_t size, FILE* listing) {
    return fsvet_run_reader(list, image, size, listing);
}

int fsvet_drive(uint8_t* image, size_t size, FILE* operations, FILE* replies) {
    return fsvet_run_driver(drive, image, size, operations, replies);
}

// The other roles and the command line. Only this part needs C++17.
#ifndef FSVET_FUZZING
#include <filesystem>
#include <fstream>

namespace {
namespace fs = std::filesystem;

constexpr size_t kWrittenSectorSize = 512;

std::string read_file(const fs::path& path) {
    std::string bytes(fs::file_size(path), '\0');
    std::ifstream file(path, std::ios::binary);
    fsvet_exit_unless(file.read(bytes.data(), bytes.size()).good(), EXIT_FAILURE, "cannot read");
    return bytes;
}

constexpr Lba sectors_for(size_t bytes) {
    return (bytes + kWrittenSectorSize - 1) / kWrittenSectorSize;
}

constexpr Lba kTableStart = sectors_for(sizeof(Superblock));
constexpr Lba kTableEnd = kTableStart + sectors_for(kInodes * sizeof(Inode));

class NewImage {
public:
    void add(bool is_plain, const std::string& name, unsigned long mode, std::string data) {
        Inode inode;
        std::memset(&inode, 0, sizeof inode);  // the padding too
        fsvet_require(is_plain, "EMBFS holds only plain files");
        fsvet_require(files_ < kInodes, "more than 12 files");
        fsvet_require(set_name(inode, name), "a name is too long or not UTF-8");
        fsvet_require(sectors_for(data.size()) <= kPointers, "a file is too large");

        inode.i_size_virt = static_cast<int16_t>(data.size());
        inode.i_size_phys = static_cast<int16_t>(sectors_for(data.size()));
        for (int i = 0; i < inode.i_size_phys; i++) inode.i_offset[i] = sectors() + i;
        inode.i_checksum = checksum(data);
        inode.i_flags_perms = static_cast<int16_t>(mode);
        size_t place = kTableStart * kWrittenSectorSize + files_++ * sizeof inode;
        std::memcpy(&bytes_[place], &inode, sizeof inode);
        data.resize(inode.i_size_phys * kWrittenSectorSize);
        bytes_ += data;
    }

    // Adds the superblock, and gives the sectors in use.
    const std::string& finish(uint64_t part_size) {
        Superblock super;
        std::memset(&super, 0, sizeof super);
        super.s_block_mag = 0x4D45;
        super.s_num_inodes = kInodes;
        super.s_part_size = static_cast<int32_t>(std::min<uint64_t>(part_size, INT32_MAX));
        super.s_part_used = static_cast<int32_t>(sectors());
        super.s_version = 1;
        super.s_sector_sz = kWrittenSectorSize;
        super.s_inode_start = kTableStart;
        super.s_inode_end = kTableEnd;
        std::memcpy(&bytes_[0], &super, sizeof super);
        return bytes_;
    }

    void save(const char* path) { fsvet_save(path, finish(sectors()).data(), bytes_.size()); }

private:
    Lba sectors() const { return sectors_for(bytes_.size()); }

    std::string bytes_ = std::string(kTableEnd * kWrittenSectorSize, '\0');
    int files_ = 0;
};

void build(const char* path) {
    NewImage image;
    for (fsvet_entry entry; fsvet_next_entry(&entry);)
        image.add(entry.kind == 'f', name_in(text_of(entry.path)), entry.mode, text_of(entry.data));
    image.save(path);
}

void build_from(const fs::path& directory, const char* path) {
    NewImage image;
    for (const fs::directory_entry& file : fs::directory_iterator(directory)) {
        fs::file_status status = file.symlink_status();
        bool is_plain = fs::is_regular_file(status);
        auto mode = static_cast<unsigned long>(status.permissions() & fs::perms::all);
        image.add(is_plain, file.path().filename().string(), mode, is_plain ? read_file(file) : "");
    }
    image.save(path);
}

void format(fsvet_device* device) {
    std::string start = NewImage().finish(device->size / kWrittenSectorSize);
    fsvet_require(device->size >= start.size(), "the drive is too small");
    fsvet_require(fsvet_device_write(device, 0, start.data(), start.size()), "cannot write");
}

void load(fsvet_device* device, const char* path) { Volume(*device).load(path); }
}  // namespace

int main(int argc, char** argv) try {
    const fsvet_roles roles = {list, load, build, format, drive};
    if (argc != 4 || std::strcmp(argv[1], "build") != 0) return fsvet_main(argc, argv, &roles);
    build_from(argv[2], argv[3]);
} catch (const fs::filesystem_error& error) {
    fsvet_exit_unless(false, EXIT_FAILURE, error.what());
}
#endif
