//! End-to-end tests of the binary. They share one crate so that there is one link.

mod sources;
mod support;

mod conform;
mod contents;
mod damage;
mod doc_links;
mod drives;
mod dumps;
mod edit;
mod extract;
mod frame;
mod frames;
mod fsck;
mod fuzz;
mod host_files;
mod images;
mod inspect;
mod journal;
mod library;
mod links;
mod mkfs;
mod planted;
mod read;
mod readme;
mod reports;
mod resources;
mod salvage;
mod settings;
mod systems;
