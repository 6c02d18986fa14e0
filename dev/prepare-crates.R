# Run in a copy of the sources with vendored crates: lists their authors and licences, and drops what no build reads.
crates <- list.dirs("src/rust/vendor", recursive = FALSE)

credit <- function(crate) {
  manifest <- paste(readLines(file.path(crate, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  field <- function(name) {
    value <- regmatches(manifest, regexec(sprintf('(?s)\n%s = (\\[.*?\\]|".*?")', name), manifest, perl = TRUE))[[1L]][
      2L
    ]
    if (is.na(value)) "not stated" else toString(gsub('"', "", regmatches(value, gregexpr('"[^"]*"', value))[[1L]]))
  }
  sprintf(
    "%s %s\n  Authors: %s\n  Licence: %s\n  Source: %s\n", field("name"), field("version"), field("authors"),
    field("license"), field("repository")
  )
}

dir.create("inst", showWarnings = FALSE)
heading <- paste(
  "These Rust crates are in src/rust/vendor.tar.xz, with the licence files that they ship. Those of faer include",
  "notices under the MPL-2.0 and BSD licences, for code that it ports from Eigen, LAPACK and SuiteSparse.\n"
)
writeLines(c(heading, vapply(crates, credit, "")), "inst/AUTHORS", useBytes = TRUE)
cat(
  "Copyright: The authors of the bundled Rust crates are listed in inst/AUTHORS.\n", file = "DESCRIPTION", append = TRUE
)

for (crate in crates) {
  unlink(file.path(crate, c("tests", "test_data", "benches", "examples", ".github")), recursive = TRUE)
  # Cargo checks the files that this lists, and the whole crate against the lock file.
  checksums <- file.path(crate, ".cargo-checksum.json")
  writeLines(sub('"files":\\{.*\\},', '"files":{},', readLines(checksums, warn = FALSE)), checksums)
}
