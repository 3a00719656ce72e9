// Lists and builds EMBFS images, in the byte order and alignment of the machine it is built for.
//
//     c++ -std=c++17 -o embfs embfs.cpp
//     fsvet conform embfs --reader './embfs list {image}' --writer './embfs build {dir} {image}'
//
// For 48-bit LBAs, build with -DEMBFS_48BIT_LBA and test with --lba 48.
#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <string>
#include <string_view>

namespace {
namespace fs = std::filesystem;

#ifdef EMBFS_48BIT_LBA
using Lba = uint64_t;
#else
using Lba = uint32_t;
#endif

constexpr int kInodes = 12, kPointers = 8, kExitRefused = 65;
constexpr size_t kWrittenSectorSize = 512;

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

void require(bool condition, const char* complaint, int status = kExitRefused) {
    if (!condition) {
        std::fprintf(stderr, "embfs: %s\n", complaint);
        std::exit(status);
    }
}

std::string read_file(const fs::path& path) {
    std::string bytes(fs::file_size(path), '\0');
    std::ifstream file(path, std::ios::binary);
    require(file.read(bytes.data(), bytes.size()).good(), "cannot read a file", EXIT_FAILURE);
    return bytes;
}

// The low half of the IEEE CRC-32.
int16_t checksum(std::string_view contents) {
    uint32_t crc = 0xFFFFFFFF;
    for (unsigned char byte : contents) {
        crc ^= byte;
        for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
    }
    return static_cast<int16_t>(~crc);
}

bool is_utf8(std::string_view text) {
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

void print_encoded(std::string_view bytes) {
    for (unsigned char byte : bytes)
        std::printf(byte < '!' || byte > '~' || byte == '%' ? "%%%02X" : "%c", byte);
}

class Volume {
public:
    explicit Volume(const fs::path& path) : image_(read_file(path)) {
        require(image_.size() >= sizeof super_, "too short for a superblock");
        std::memcpy(&super_, image_.data(), sizeof super_);
        int size = super_.s_sector_sz;
        require(size >= 128 && (size & (size - 1)) == 0, "bad sector size");
        require(super_.s_part_size >= 0 && size_t(super_.s_part_size) <= image_.size() / size,
                "truncated image");
        image_.resize(size_t(super_.s_part_size) * size);
    }

    void list() const {
        Inode table[kInodes];
        std::memcpy(table, bytes_at(super_.s_inode_start, sizeof table).data(), sizeof table);
        for (const Inode& inode : table) {
            // A name that fills its field has no NUL.
            std::string name(inode.i_name, std::find(inode.i_name, std::end(inode.i_name), '\0'));
            if (name.empty()) continue;
            require(name != "." && name != ".." && name.find('/') == name.npos && is_utf8(name),
                    "bad name");
            std::printf("f %d /", static_cast<uint16_t>(inode.i_flags_perms));
            print_encoded(name);
            std::putchar(' ');
            print_encoded(contents(inode));
            std::putchar('\n');
        }
    }

private:
    std::string_view bytes_at(Lba lba, size_t length) const {
        // Compare before multiplying, which could wrap.
        require(lba < Lba(super_.s_part_size), "LBA out of range");
        size_t start = lba * size_t(super_.s_sector_sz);
        require(start >= sizeof super_ && length <= image_.size() - start, "LBA out of range");
        return std::string_view(image_).substr(start, length);
    }

    std::string contents(const Inode& inode) const {
        require(inode.i_size_phys >= 0 && inode.i_size_phys <= kPointers, "bad sector count");
        std::string data;
        for (int i = 0; i < inode.i_size_phys; i++)
            data += bytes_at(inode.i_offset[i], super_.s_sector_sz);
        require(inode.i_size_virt >= 0 && size_t(inode.i_size_virt) <= data.size(), "bad size");
        data.resize(inode.i_size_virt);
        require(checksum(data) == inode.i_checksum, "checksum mismatch");
        return data;
    }

    std::string image_;
    Superblock super_;
};

constexpr Lba sectors_for(size_t bytes) {
    return (bytes + kWrittenSectorSize - 1) / kWrittenSectorSize;
}

// Appends the file's sectors to `image` and fills in `inode`, which must be zeroed.
void add_file(const fs::directory_entry& file, Inode& inode, std::string& image) {
    require(fs::is_regular_file(file.symlink_status()), "EMBFS holds only plain files");
    std::string name = file.path().filename().string(), data = read_file(file.path());
    require(name.size() <= sizeof inode.i_name && is_utf8(name), "a name is too long or not UTF-8");
    require(sectors_for(data.size()) <= kPointers, "a file is too large");

    name.copy(inode.i_name, sizeof inode.i_name);
    inode.i_size_virt = static_cast<int16_t>(data.size());
    inode.i_size_phys = static_cast<int16_t>(sectors_for(data.size()));
    for (int i = 0; i < inode.i_size_phys; i++) inode.i_offset[i] = sectors_for(image.size()) + i;
    inode.i_checksum = checksum(data);
    inode.i_flags_perms = static_cast<int16_t>(file.status().permissions() & fs::perms::all);
    data.resize(inode.i_size_phys * kWrittenSectorSize);
    image += data;
}

void build(const fs::path& directory, const fs::path& path) {
    // Static, so that the padding between the fields is zeroed too.
    static Superblock super;
    static Inode table[kInodes];
    super.s_block_mag = 0x4D45;
    super.s_num_inodes = kInodes;
    super.s_version = 1;
    super.s_sector_sz = kWrittenSectorSize;
    super.s_inode_start = sectors_for(sizeof super);
    super.s_inode_end = super.s_inode_start + sectors_for(sizeof table);

    std::string image(super.s_inode_end * kWrittenSectorSize, '\0');
    int used = 0;
    for (const fs::directory_entry& file : fs::directory_iterator(directory)) {
        require(used < kInodes, "more than 12 files");
        add_file(file, table[used++], image);
    }
    super.s_part_size = super.s_part_used = static_cast<int32_t>(sectors_for(image.size()));
    std::memcpy(&image[0], &super, sizeof super);
    std::memcpy(&image[super.s_inode_start * kWrittenSectorSize], table, sizeof table);

    std::ofstream out(path, std::ios::binary);
    require((out << image).flush().good(), "cannot write the image", EXIT_FAILURE);
}
}  // namespace

int main(int argc, char** argv) try {
    std::string_view command = argc > 1 ? argv[1] : "";
    if (command == "list" && argc == 3)
        Volume(argv[2]).list();
    else if (command == "build" && argc == 4)
        build(argv[2], argv[3]);
    else
        require(false, "usage: embfs list IMAGE | embfs build DIR IMAGE", 2);
    return std::fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
} catch (const fs::filesystem_error& error) {
    require(false, error.what(), EXIT_FAILURE);
}
