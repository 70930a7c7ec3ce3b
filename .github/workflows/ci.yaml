# This workflow has never run on a hosted service. `.ci/run` has run only as root on Debian 12.
name: CI
on:
  push:
    branches: [main]
  pull_request:
  # A run by hand, as before a release, has the slow suites too.
  workflow_dispatch:
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: node:20-bookworm
      # buildah mounts file systems to build the image.
      options: --privileged
    env:
      QUIETNODE_TESTBEDS: /opt/testbeds
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with:
          go-version-file: test/testbeds/tools/go.mod
          cache: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - uses: actions/cache@v4
        with:
          path: /opt/testbeds
          key: testbeds-${{ hashFiles('test/testbeds/**') }}
          restore-keys: testbeds-
      - run: .ci/${{ github.event_name == 'workflow_dispatch' && 'full' || 'run' }}
