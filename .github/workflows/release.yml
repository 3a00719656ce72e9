name: Release

on:
  push:
    tags: ['v*']
  # By hand, it builds the archives and publishes nothing.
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
          - { runner: windows-2025, target: x86_64-pc-windows-msvc }
          - { runner: macos-15, target: aarch64-apple-darwin }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 40
    env:
      TARGET: ${{ matrix.target }}
      # So that users need not install the Visual C++ runtime.
      CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUSTFLAGS: -C target-feature=+crt-static
    steps:
      - uses: actions/checkout@v7
      - name: Install Rust
        run: rustup toolchain install 1.95 --profile minimal --no-self-update && rustup default 1.95
      - name: Build
        run: |
          cargo install --locked --profile dist --path . --target "$TARGET" --root installed
          mkdir "fsvet-$TARGET"
          cp installed/bin/* README.md LICENSE-APACHE LICENSE-MIT "fsvet-$TARGET"
      - name: Repair an image and run the suite with the binary
        run: |
          fsvet=./fsvet-$TARGET/fsvet
          "$fsvet" mkfs nicefs sound.img --from src/cli
          "$fsvet" damage sound.img -o damaged.img --rule nicefs.active-count
          "$fsvet" fsck -y damaged.img || [ $? = 1 ]
          cmp sound.img damaged.img
          "$fsvet" conform nicefs --reader "$fsvet dump {image}" --timeout 60
      - name: Pack
        run: |
          mkdir archives
          if [ "$RUNNER_OS" = Windows ]; then
            7z a "archives/fsvet-$TARGET.zip" "fsvet-$TARGET"
          else
            tar czf "archives/fsvet-$TARGET.tar.gz" "fsvet-$TARGET"
          fi
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: archives/*
          if-no-files-found: error

  publish:
    if: github.event_name == 'push'
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum fsvet-* > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes fsvet-* SHA256SUMS
