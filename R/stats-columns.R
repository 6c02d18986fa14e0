# Whether a column means the same in each part of the data. A reader that guesses types may give a column as numbers in
# one chunk and text in the next, and a term may depend on a factor's levels or a time's zone, which chunks need not
# share.
#
# A model's `meanings` has, by column or term, list(kinds, is_label, setting, what, is_ordered, matters): the kinds of
# value seen, whether they only name levels, the levels, zone or units, and whether a term depends on that setting.

column_kind <- function(x) {
  if (!length(x) || (is.na(x[1L])[1L] && all(is.na(x)))) {
    return(NULL)
  }
  switch(
    value_type(x) %||% "other",
    number = "numbers", flag = "logicals", text = , factor = "text", date = , time = "dates or times",
    duration = "durations", other = "other values"
  )
}

describe_columns <- function(columns, variables, env) {
  computed <- Filter(function(variable) is.call(variable$expression), variables)
  is_label <- function(variable) {
    peeled <- peel_labels(variable$expression, env)
    is.name(peeled$inner) && (peeled$is_labelled || variable$role == "group")
  }
  valued <- needed_columns(Filter(Negate(is_label), variables))
  meanings <- Map(function(x, name) list(kinds = column_kind(x), is_label = !name %in% valued), columns, names(columns))
  for (variable in computed) {
    own <- columns[variable$columns]
    home <- variable$env %||% env
    for (name in names(Filter(is.object, own))) {
      if (length(meanings[[name]]$kinds) && !(is.factor(own[[name]]) && is_label(variable))) {
        found <- column_setting(name, variable, own, home)
        found$matters <- isTRUE(found$matters) || isTRUE(meanings[[name]]$matters)
        meanings[[name]][names(found)] <- found
      }
    }
    meanings[[variable$label]] <- difference_setting(variable, own, home) %||% meanings[[variable$label]]
  }
  meanings
}

# Tries the term on the first rows with other codes for the same levels, or the same instants in another zone.
column_setting <- function(name, variable, own, env) {
  own <- data_mask(first_rows(own, 1000L))
  x <- own[[name]]
  given <- function(x) try_term(variable$expression, replace(own, name, list(x)), env)
  matters <- function(other) !trials_agree(given(x), given(other))
  if (is.factor(x)) {
    levels <- make.unique(c(levels(x), "unused"))
    recoded <- structure(as.integer(x) + 1L, levels = c(levels[length(levels)], levels(x)), class = class(x))
    list(setting = levels(x), what = "levels", is_ordered = is.ordered(x), matters = matters(recoded))
  } else if (inherits(x, "POSIXct")) {
    zone <- c(attr(x, "tzone"), "")[1L]
    elsewhere <- lapply(c("Etc/GMT+12", "Etc/GMT-13", "Asia/Kathmandu"), function(zone) `attr<-`(x, "tzone", zone))
    # Zones are known by what their clocks show, since one may have several names.
    clocks <- format(.POSIXct(1.6e9 + c(0, 1.5e7), zone), "%z")
    list(setting = toString(clocks), what = "time zones", matters = any(vapply(elsewhere, matters, TRUE)))
  }
}

difference_setting <- function(variable, own, env) {
  units <- difference_units(variable$expression, own, env)
  if (length(units) && !anyNA(units)) {
    in_units <- function(units) try_term(with_difference_units(variable$expression, own, env, units), own, env)
    list(setting = toString(units), what = "units", matters = !trials_agree(in_units("secs"), in_units("weeks")))
  }
}

unite_units <- function(one, other) c(one, other[setdiff(names(other), names(one))])

unite_meanings <- function(one, other) {
  for (name in names(other)) {
    one[[name]] <- if (is.null(one[[name]])) other[[name]] else unite_meaning(name, one[[name]], other[[name]])
  }
  one
}

unite_meaning <- function(name, one, other) {
  united <- if (length(other$setting) > length(one$setting)) other else one
  united$kinds <- union(one$kinds, other$kinds)
  united$is_label <- isTRUE(one$is_label) && isTRUE(other$is_label)
  united$matters <- isTRUE(one$matters) || isTRUE(other$matters)
  alike <- if (united$is_label) c("numbers", "text") else c("numbers", "logicals")
  if (length(united$kinds) > 1L && !all(united$kinds %in% alike)) {
    refuse_kinds(name, united$kinds)
  }
  shared <- seq_len(min(length(one$setting), length(other$setting)))
  # A term that uses a factor's codes has no text to stand in for them.
  is_lacking <- xor(is.null(one$setting), is.null(other$setting)) && length(one$kinds) && length(other$kinds) &&
    united$what == "levels"
  differs <- is_lacking || !identical(as.character(one$setting[shared]), as.character(other$setting[shared]))
  is_reordered <- isTRUE(united$is_ordered) && (is_lacking || is.unsorted(match(one$setting, other$setting), TRUE))
  if ((differs && united$matters) || is_reordered) {
    fail(
      "data", quoted(name), " has different ", united$what, " in different parts of the data, which changes what the ",
      "formula computes. ",
      if (united$what == "units") "Give them, as in difftime(end, start, units = \"days\")." else "Make them the same."
    )
  }
  united
}

refuse_kinds <- function(name, kinds, detail = NULL) {
  fail(
    "data", quoted(name), " holds ", kinds[1L], " in one part of the data and ", kinds[2L], " in another", detail,
    ". Give it one type in all of them, for example by declaring the types of the columns when reading."
  )
}

# Numbers and text may name the same levels, unless reading as a number has respelled one.
check_spellings <- function(variables, meanings) {
  for (variable in Filter(is_categorical, variables)) {
    for (name in Filter(function(name) length(meanings[[name]]$kinds) > 1L, variable$columns)) {
      levels <- variable$levels
      numbers <- suppressWarnings(as.double(sub("^TRUE$", "1", sub("^FALSE$", "0", levels))))
      twice <- which(numbers == numbers[anyDuplicated(numbers, incomparables = NA)][1L])
      if (length(twice)) {
        refuse_kinds(name, meanings[[name]]$kinds, paste0(", so ", quoted(levels[twice]), " may be one level"))
      }
    }
  }
}
