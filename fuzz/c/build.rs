//! Compiles the weak references, which stable Rust cannot express.

fn main() {
    println!("cargo::rerun-if-changed=src/linked.c");
    println!("cargo::rerun-if-changed=include/fsvet_fuzz.h");
    cc::Build::new().file("src/linked.c").include("include").compile("fsvet_linked");
}
