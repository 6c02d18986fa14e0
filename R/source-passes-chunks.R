# Passes over a function's chunks.

# Statistics, if the rows make few enough cells, and otherwise a surveyed problem.
survey_chunks <- function(data, arguments, cores) {
  can_reset <- takes_reset(data)
  cells <- survey <- pilot <- checksum <- refusal <- NULL
  has_cells <- TRUE
  read <- each_chunk(restarted(data), arguments, cores, function(model, variables, frame) {
    add_cells <- function() merged_with(cells, frame_stats(model, variables, frame, cores), cores)
    if (!suits_passes(model)) {
      return(cells <<- add_cells())
    }
    survey <<- merged_with(survey, survey_frame(model, variables, frame, cores), cores)
    checksum <<- (checksum %||% 0) + frame_checksum(frame)
    rows <- survey$observations
    pilot <<- thinned_with(pilot, frame, rows)
    found <- if (has_cells) tryCatch(add_cells(), suffbayes_limit_error = function(e) refusal <<- e)
    has_cells <<- has_cells && is.null(refusal) &&
      !(can_reset && rows >= telling_rows && hardly_collapse(max(vapply(cell_frames(found), nrow, 0)), rows))
    cells <<- if (has_cells) found
  })
  report_dropped(read$dropped)
  if (has_cells) {
    return(cells)
  }
  if (survey$observations <= most_cells()) {
    return(replace(chunk_stats(data, arguments, cores), "dropped", NULL))
  }
  pass <- function(visit) repeat_pass(data, arguments, cores, survey, checksum, refusal, visit)
  pilot <- stack_frames(pluck(pilot$parts, "frame"), survey$variables)
  surveyed_problem(survey, checksum, with_cells(read$model), arguments, function(problem) {
    report_clipped_ranges(problem_on_frame(problem, pilot))
    few <- function(visit) visit(pilot)
    list(whole = chunk_passes(problem, pass, cores), pilot = chunk_passes(problem, few, cores), before = 1L)
  })
}

survey_frame <- function(model, variables, frame, cores) {
  check_response_count(model, length(response_labels(model, variables)))
  observed <- observations(model, frame)
  rough <- eval(rough_mu(model), list(y = observed$y[[1L]], trials = observed$trials), baseenv())
  own <- survey_model(model)
  moments <- frame_moments(own, stored_columns(own, variables), variables, frame, list(as.double(rough)), cores)
  spread <- mergeable_spread(on_scales(scale_expressions(model), observed$y))
  offset <- nrow(frame) * mean(total_offset(predictors_of(model)$mu, frame))
  new_stats(own, variables, moments, nrow(frame), spread, offset)
}

# Keeps between one and two pilots' worth of rows, from all over. `rows` counts those so far, with the frame's.
thinned_with <- function(pilot, frame, rows) {
  share <- min(1, 2^ceiling(log2(pilot_rows / rows)))
  below <- function(part) {
    kept <- which(part$lot < share)
    list(frame = subset_frame(part$frame, kept), lot = part$lot[kept])
  }
  lot <- ((rows - seq_len(nrow(frame))) * 0.6180339887498949) %% 1
  earlier <- if (identical(share, pilot$share)) pilot$parts else lapply(pilot$parts, below)
  list(share = share, parts = c(earlier, list(below(list(frame = frame, lot = lot)))))
}

# For each variable, a sum that depends on neither the order of the rows nor the chunks, and a bound on its size.
frame_checksum <- function(frame) {
  vapply(frame, FUN.VALUE = c(0, 0), function(x) {
    if (is.factor(x)) {
      marks <- vapply(enc2utf8(levels(x)), function(level) sum(sin(cumsum(utf8ToInt(level)))), 0)
      return(c(sum(tabulate(x, nlevels(x)) * marks, na.rm = TRUE), length(x)))
    }
    spread <- mergeable_spread(list(as.double(x)))
    if (!all(is.finite(spread))) {
      spread <- mergeable_spread(list(as.double(x[is.finite(x)])))
    }
    c(spread[1L] * spread[2L], spread[1L] * abs(spread[2L]) + sqrt(spread[1L] * spread[3L]))
  })
}

# Visits each frame again, on the survey's levels. `refusal` is the error that too many cells gave.
repeat_pass <- function(data, arguments, cores, survey, checksum, refusal, visit) {
  next_chunk <- restarted(data)
  first <- if (takes_reset(data)) next_chunk() else attempt(data())
  if (is.null(first) && !is.null(refusal)) {
    fail(
      "limit", conditionMessage(refusal), " For that, `data` must start again after its NULL, or have an argument ",
      "`reset` that tells it to."
    )
  }
  take_first <- once(first)
  first <- NULL
  rows <- sums <- 0
  each_chunk(function() take_first() %||% next_chunk(), arguments, cores, function(model, variables, frame) {
    rows <<- rows + nrow(frame)
    sums <<- sums + frame_checksum(frame)
    for (key in names(variables)) {
      if (!identical(variable_shape(variables[[key]]), variable_shape(survey$variables[[key]]))) {
        refuse_changing_chunks()
      }
      if (is.factor(frame[[key]])) {
        frame[key] <- stack_frames(list(frame[key]), survey$variables)
        if (anyNA(frame[[key]])) refuse_changing_chunks()
      }
    }
    if (rows > survey$observations) refuse_changing_chunks() else visit(frame)
  })
  if (rows < survey$observations || any(abs(sums[1L, ] - checksum[1L, ]) > 1e-11 * checksum[2L, ])) {
    refuse_changing_chunks()
  }
}

refuse_changing_chunks <- function() {
  fail(
    "data", "`data` gave other rows in a later pass than in the first. With a continuous predictor, algorithm = ",
    "\"laplace\" reads them several times: start at the first row, and set the seed of any that are simulated."
  )
}

# The problem with the cells of some rows.
problem_on_frame <- function(problem, frame) {
  cells <- frame_cells(problem$model, frame, is_final = TRUE)
  offset <- function(name) list(offset = as.double(cell_offsets(problem$model, name, cells$cells)))
  problem$statistics <- list(
    cells = cells$cells, observed = observed_cells(problem$model, cells),
    designs = sapply(names(problem$blueprint$designs), offset, simplify = FALSE)
  )
  problem
}

chunk_passes <- function(problem, pass, cores) {
  total <- function(operation, argument, add) {
    so_far <- NULL
    pass(function(frame) {
      so_far <<- add(so_far, core(operation, c(local_request(problem_on_frame(problem, frame)), argument), cores))
    })
    so_far
  }
  list(
    expand = function(point) total("expand_rows", list(centre = point), add_expansions),
    evaluate = function(points) total("evaluate_rows", list(points = points), function(one, other) (one %||% 0) + other)
  )
}
