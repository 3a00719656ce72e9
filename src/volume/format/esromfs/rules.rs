//! The esromfs rules.

crate::volume::fs::rules! { "esromfs":
    HEADER_LOST "header-lost" Error Spec [LostHeader]
        "The image has no header, but holds a directory tree. Checked only with -t."
        "Builds a new header around the directory that nothing points to.";
    BAD_MAGIC "bad-magic" Error Spec [BadMagic]
        "The magic number is damaged, in a header that is otherwise sound."
        "Writes the magic number again.";
    BAD_BYTE_ORDER "bad-byte-order" Error Spec
        "The byte-order field is neither 0 nor 1, or the image only makes sense in the other order."
        "Stores the order in which the image makes sense.";
    BAD_VERSION "bad-version" Error Ruling
        "The version is not 0, the only one that is defined."
        "Stores 0, but only if all the rest checks clean as version 0.";
    TRUNCATED "truncated" Error Ruling
        "The image is shorter than the size in its header."
        "Corrects the size, and shortens the files that lost their end.";
    BAD_SIZE "bad-size" Error Spec
        "The size in the header is less than the header itself."
        "Stores a size that covers every file and directory.";
    EMPTY_LABEL "empty-label" Error Spec
        "The label's length is 0; it must be from 1 to 255."
        "Takes the bytes that follow the header as the label.";
    DIRECTORY_CYCLE "directory-cycle" Error Ruling
        "A directory has the address of a directory that contains it."
        "Points it at a lost directory that fits. If there is none, removes the entry.";
    DIRECTORY_SHARED "directory-shared" Error Ruling
        "Two entries lead to one directory that is not empty."
        "Points one at a lost directory that fits. If there is none, removes the second entry.";
    ADDRESS_OUT_OF_RANGE "address-out-of-range" Error Spec
        "A file, link or directory reaches past the end of the file system."
        "Changes its address or size to match a gap between the other files. If none fits, keeps the part that is in range and moves unowned data to /lost+found.";
    EXTENT_OVERLAP "extent-overlap" Error Ruling
        "The bytes of two files or links overlap in part, or something overlaps the header or a directory."
        "Changes the address or size of one to match a gap between the other files. If none fits, gives each its own copy.";
    BAD_DIRECTORY "bad-directory" Error Spec
        "A directory's count promises more entries than can be read there."
        "Corrects the address, the count or a name's length; failing that, keeps the entries that can be read and moves unowned data to /lost+found.";
    DIRECTORY_SIZE "directory-size" Error Ruling
        "A directory's size does not agree with the entries that its count covers."
        "Corrects the size, the count or the address, whichever leaves no data without an owner.";
    BAD_TYPE "bad-type" Error Spec
        "An entry's type is not 0, 1 or 2."
        "Stores the type that its contents fit.";
    EMPTY_LINK "empty-link" Error Ruling
        "A link has no target."
        "Takes the unowned bytes at its address as the target. If there are none, makes it an empty file.";
    BAD_NAME "bad-name" Error Ruling
        "A name is empty, `.` or `..`, or contains a slash or an inner NUL."
        "Renames the entry.";
    DUPLICATE_NAME "duplicate-name" Error Ruling
        "Two entries of one directory have the same name."
        "Renames one of them.";
    SHARED_EXTENT "shared-extent" Warning Ruling
        "Files or links have the same address and size, or empty directories share one count. A writer may do this to save space."
        "With --strict, gives each its own copy.";
    TRAILING_NUL "trailing-nul" Warning Ruling
        "A name ends with a NUL, like a C string. Readers should drop it."
        "With --strict, stores the name without it.";
    RESERVED_ATTRIBUTE "reserved-attribute" Warning Spec
        "An attribute bit other than bit 0 is set."
        "With --strict, clears it.";
    BROKEN_LINK "broken-link" Warning Ruling
        "A link's target does not exist in the image, or the link leads to itself."
        "Left alone: the target may exist once the image is mounted.";
    DIALECT "dialect" Note Ruling
        "The magic number is byte-swapped, or a directory's size omits the 4-byte count or is its number of entries."
        "Nothing to repair; writes keep the dialect.";
    UNKNOWN_DIALECT "unknown-dialect" Note Ruling [UnknownDialect]
        "Every file with contents breaks the same rule, and there are at least three. The image may follow a dialect that fsvet does not know."
        "Nothing is repaired without --force.";
}

/// The rules that a directory breaks when it cannot be read as its entry says.
pub(super) static OF_DIRECTORIES: &[&crate::volume::fs::Rule] =
    &[&DIRECTORY_CYCLE, &DIRECTORY_SHARED, &BAD_DIRECTORY, &DIRECTORY_SIZE];
