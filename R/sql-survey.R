# The first pass over a table, which counts what will be dropped and refuses values that the model cannot take.

# Returns list(dropped, sums, observed, digest). Over the usable rows, `sums` adds up each of `averaged`, and `observed`
# counts each response on each of its scales.
survey_rows <- function(source, averaged, na_action) {
  labels <- pluck_strings(source$variables, "label")
  rules <- sql_rules(source)
  one <- sql_number(1, source$dialect)
  firsts <- vapply(source$sql, `[`, "", 1L)
  unsure <- vapply(source$terms, `[[`, TRUE, "may_be_logical")
  found <- aggregate_named(source, list(), is_filtered = FALSE, list(
    doubt = "MIN(doubt)",
    total = sql_count("*", source$dialect),
    weightless = sum_where(sprintf("%s = 0 AND %s", source$weights, source$complete), one),
    present = sql_count(firsts, source$dialect),
    # Of several responses, one may be absent from a row that stays.
    lost = if (length(source$y) > 1L) sum_where(paste(firsts, "IS NULL AND NOT", source$complete), one),
    broken = sprintf("MIN(%s)", first_that_holds(sprintf("(%s) AND %s", rules$broken, source$usable))),
    numeric = sum_where(sprintf("%s NOT IN (0, 1)", unlist(source$sql[unsure])), one),
    sums = sum_where(source$usable, averaged),
    observed = sum_where(sprintf("%s IS NOT NULL AND %s", source$z, source$usable), one)
  ))
  counts <- lapply(found$values, function(x) replace(c(x), is.na(x), 0))
  if (counts$doubt > 0) {
    fail(source$doubts[[counts$doubt]]$kind, source$doubts[[counts$doubt]]$text)
  }
  count <- found$digest[[1L]]
  missing <- counts$total - count - sum(counts$weightless)
  is_needed <- !names(source$variables) %in% only_for(source$model, "y2")
  incomplete <- labels[is_needed & if (length(counts$lost)) counts$lost > 0 else counts$present < counts$total]
  if (missing && na_action %in% c("na.fail", "na.pass")) {
    fail("data", quoted(incomplete), " has missing values, which `na.action = ", na_action, "` does not drop.")
  }
  if (counts$broken > 0) {
    fail(
      "data", quoted(rules$label[counts$broken]), " must hold ", rules$wanted[counts$broken],
      ", but some rows do not. Correct or filter them.", rules$advice[counts$broken]
    )
  }
  if (count && any(counts$numeric == 0)) {
    fail(
      "unsupported", "R may take the term ", quoted(labels[unsure][counts$numeric == 0]), " as logical or as numeric, ",
      "since ifelse() has a branch of each type. Put it inside as.numeric()."
    )
  }
  list(
    dropped = list(
      total = counts$total, count = count, missing = missing, weightless = sum(counts$weightless),
      incomplete = incomplete, blank = labels[is_needed & counts$present == 0]
    ),
    sums = stats::setNames(counts$sums, averaged),
    observed = counts$observed,
    digest = found$digest
  )
}

# The conditions that check_values() refuses.
sql_rules <- function(source) {
  model <- source$model
  rule <- function(keys, wanted, condition, advice = "") {
    columns <- unlist(source$sql[keys], use.names = FALSE)
    list(
      broken = vapply(columns, condition, "", USE.NAMES = FALSE),
      label = rep(pluck_strings(source$variables[keys], "label"), lengths(source$sql[keys])),
      wanted = rep(wanted, length(columns)),
      advice = rep(advice, length(columns))
    )
  }
  breaks <- function(given, x) {
    as_sql_flag(translate_numbers(given[[2L]], list(x = x, trials = source$trials), source$dialect), source$dialect)
  }
  translated <- function(keys, given) {
    if (!is.null(given) && length(keys)) rule(keys, given[[1L]], function(x) breaks(given, x), c(given, "")[[3L]])
  }
  numbers <- if (!skips_zeros(model)) names(Filter(Negate(is_categorical), source$variables[response_keys(model)]))
  total <- if (has_category_columns(model)) {
    broken <- breaks(total_rule(model), sql_total(source$y, source$dialect))
    list(broken = broken, label = response_text(model), wanted = total_rule(model)[[1L]], advice = "")
  }
  finite <- setdiff(names(Filter(function(term) term$is_number, source$terms)), only_for(model, c("y2", "lb", "ub")))
  additions <- additions_of(model)
  rules <- c(addition_rules(model), list(subset = list("TRUE or FALSE in subset()", quote(x != 1))))
  checked <- intersect(names(additions), names(rules))
  stack_tables(c(
    list(rule(finite, "finite numbers", function(x) sprintf("ABS(%s) = %s", x, sql_number(Inf, source$dialect)))),
    Map(translated, additions[checked], rules[checked]),
    list(translated(numbers, support_rule(model, length(response_keys(model)) > 1L)), total)
  ))
}
