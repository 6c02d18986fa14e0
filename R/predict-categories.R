# Predictions that are categories.

# Whether a new response is a category's number.
predicts_categories <- function(fit) !is_joint(fit) && response_kind(fit$model) %in% c("ordered", "nominal")

chance_names <- function(labels) paste0("P(Y = ", labels, ")")

# Rows x categories: the share of the draws in each.
category_shares <- function(prediction) {
  labels <- prediction$fit$blueprint$categories$labels
  total <- prediction$padding$total %||% nrow(prediction$frame)
  positions <- prediction$padding$positions %||% seq_len(total)
  out <- matrix(NA_real_, total, length(labels), dimnames = list(NULL, chance_names(labels)))
  over_blocks(prediction, function(values, rows) {
    counts <- tabulate(values + length(labels) * (col(values) - 1L), length(labels) * length(rows))
    shares <- matrix(counts / nrow(values), length(rows), byrow = TRUE)
    out[positions[rows], ] <<- shares * ifelse(is.na(colSums(values)), NaN, 1)
  })
  out
}

# Categories' numbers in the response's own form: a factor, unless it was whole numbers.
category_values <- function(fit, numbers) {
  response <- fit$blueprint$variables[[response_keys(fit$model)]]
  labels <- fit$blueprint$categories$labels
  if (is_categorical(response)) factor(numbers, seq_along(labels), labels, ordered = response$ordered) else numbers
}

# Turns a block of chances into mean ratings, as if the categories were their numbers.
mean_ratings <- function(values, rows) {
  matrix(matrix(values, nrow(values) * length(rows)) %*% seq_len(ncol(values) / length(rows)), nrow(values))
}

warn_of_ratings <- function(advice = NULL) {
  warn("ratings", "The categories are taken as the numbers 1, 2, 3 and so on, which may mean little.", advice)
}
