//! Compiles the little that stable Rust cannot express.

fn main() {
    let sources = ["src/linked.c", "src/plain.c"];
    for path in sources.into_iter().chain(["include"]) {
        println!("cargo::rerun-if-changed={path}");
    }
    cc::Build::new().files(sources).include("include").compile("fsvet_glue");
}
