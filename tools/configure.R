# Finds a recent enough Rust and writes src/Makevars for this system.

windows <- .Platform$OS.type == "windows"
minimum <- sub(".*rustc \\(>= ([0-9.]+)\\).*", "\\1", read.dcf("DESCRIPTION", "SystemRequirements"))

give_up <- function(problem) {
  message(
    "suffbayes needs Rust ", minimum, " or later to build, but ", problem, ".\n",
    "Install it from https://rustup.rs (or run `rustup update`), then install suffbayes again."
  )
  quit(status = 1)
}

homes <- c(Sys.getenv("CARGO_HOME"), file.path(Sys.getenv(c("HOME", "USERPROFILE")), ".cargo"))
candidates <- c(Sys.which("cargo"), file.path(homes[nzchar(homes)], "bin", if (windows) "cargo.exe" else "cargo"))
folders <- unique(dirname(candidates[file.exists(candidates)]))
if (!length(folders)) {
  give_up("cargo is neither on the PATH nor in ~/.cargo/bin")
}

rust_version <- function(folder) {
  rustc <- file.path(folder, if (windows) "rustc.exe" else "rustc")
  said <- tryCatch(system2(rustc, "--version", stdout = TRUE, stderr = FALSE), condition = function(e) "")
  c(regmatches(said, regexpr("[0-9]+\\.[0-9]+\\.[0-9]+", said)), "0.0")[1]
}
versions <- vapply(folders, rust_version, "")
recent <- which(numeric_version(versions) >= minimum)[1]
if (is.na(recent)) {
  give_up(if (versions[1] == "0.0") "rustc does not run" else paste("it found", versions[1]))
}
message("Using rustc ", versions[recent], " in ", folders[recent])

# A checkout keeps its build products, so that the next build is incremental.
kept <- Sys.getenv("CARGO_TARGET_DIR", if (dir.exists(".ci")) "rust/target" else "")
triple <- if (R.version$arch == "aarch64") "aarch64-pc-windows-gnullvm" else "x86_64-pc-windows-gnu"
values <- c(
  TARGET_DIR = if (nzchar(kept)) kept else "rust/target",
  DISPOSABLE = if (nzchar(kept)) "" else "rust/target",
  PROFILE_DIR = if (windows) paste0(triple, "/release") else "release",
  CARGO_FLAGS = if (windows) paste0("--target ", triple) else "",
  # Rtools has no libgcc_eh, which Rust links its build scripts against; an empty archive stands in.
  CARGO_ENV = if (windows) "mkdir -p .cargo && ar crs .cargo/libgcc_eh.a && LIBRARY_PATH=\"`pwd`/.cargo\"" else "",
  CARGO_DIR = if (windows) sub("^([A-Za-z]):", "/\\1", chartr("\\", "/", folders[recent])) else folders[recent],
  SYSTEM_LIBS = switch(
    Sys.info()[["sysname"]],
    Windows = "-lws2_32 -ladvapi32 -luserenv -lbcrypt -lntdll",
    Linux = "-Wl,--gc-sections -Wl,--exclude-libs,ALL -Wl,--strip-debug",
    ""
  )
)
makevars <- readLines("src/Makevars.in")
for (name in names(values)) {
  makevars <- gsub(paste0("@", name, "@"), values[[name]], makevars, fixed = TRUE)
}
writeLines(makevars, if (windows) "src/Makevars.win" else "src/Makevars")
