name: Release

on:
  push:
    tags: ['v*']
  # By hand, it builds the files and publishes nothing.
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc }
          - { runner: macos-15, target: aarch64-apple-darwin }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - name: Check that the tag is the crate's version, as cargo-binstall assumes
        if: github.event_name == 'push'
        run: grep -xF "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
      - name: Install Rust
        run: rustup toolchain install 1.95 --profile minimal --no-self-update && rustup default 1.95
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes clang libclang-rt-dev python3-venv
      - id: release
        env:
          TARGET: ${{ matrix.target }}
        run: |
          .ci/release.sh "$TARGET" archives
          echo "sum=$(openssl dgst -sha256 -r archives/* | cut -c 1-64)" >> "$GITHUB_OUTPUT"
      - name: Try the action on this system
        uses: ./
        with:
          release: ./archives
          sha256: ${{ steps.release.outputs.sum }}
          args: esromfs --reader 'fsvet dump {image}' --timeout 60
      - uses: actions/upload-artifact@v7
        with:
          name: release-${{ matrix.target }}
          path: archives/*
          if-no-files-found: error

  page:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - name: Install Rust
        run: rustup toolchain install 1.95 --profile minimal --target wasm32-unknown-unknown && rustup default 1.95
      - run: bash web/build.sh
      - uses: actions/upload-artifact@v7
        with:
          name: release-page
          path: target/web/fsvet.html
          if-no-files-found: error

  publish:
    if: github.event_name == 'push'
    needs: [build, page]
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          # Not the failures that the action may have kept in an earlier attempt.
          pattern: release-*
          merge-multiple: true
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum fsvet-* fsvet.html > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes fsvet-* fsvet.html SHA256SUMS
