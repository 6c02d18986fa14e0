#' @rdname conditional_effects
#' @export
plot.suffbayes_effects <- function(x, points = FALSE, plot = TRUE, ask = TRUE, ..., stype = c("contour", "raster")) {
  check_no_dots(...)
  stype <- check_choice(stype, c("contour", "raster"), "stype")
  if (isTRUE(points) && length(x) && !is.null(attr(x[[1L]], "catscale"))) {
    inform("points", "A category has no place on an axis of chances, so `points` adds nothing.")
  }
  points <- check_flag(points, "points")
  draw <- function(grid) {
    picture <- if (isTRUE(attr(grid, "surface"))) draw_surface(grid, points, stype) else draw_effect(grid, points)
    if (nlevels(grid$cond__) > 1L) picture + ggplot2::facet_wrap("cond__") else picture
  }
  show_pages(lapply(x, draw), plot, ask)
}

#' @export
print.suffbayes_effects <- function(x, ...) plot(x, ...)

# ggplot2's aes() from column names, leaving out those that the data lack.
mapping <- function(data, ...) {
  columns <- c(...)
  do.call(ggplot2::aes, lapply(columns[columns %in% names(data)], as.name))
}

draw_effect <- function(grid, points) {
  axes <- attr(grid, "axes")
  legend <- if (is.null(attr(grid, "catscale"))) axes[2L] else attr(grid, "response")
  is_discrete <- is.factor(grid$effect1__)
  picture <- ggplot2::ggplot(grid, mapping(grid, x = "effect1__", y = "estimate__")) +
    ggplot2::labs(x = axes[1L], y = attr(grid, "catscale") %||% attr(grid, "response"))
  # ggplot2 speaks up about a label that no layer uses.
  if (length(axes) == 2L) {
    picture <- picture + ggplot2::labs(colour = legend) + if (!is_discrete) ggplot2::labs(fill = legend)
  }
  if (points && !is.null(attr(grid, "points"))) {
    picture <- picture + observed_points(attr(grid, "points"), grid, axes)
  }
  band <- c(ymin = "lower__", ymax = "upper__")
  picture +
    if (is_discrete) {
      ggplot2::geom_pointrange(mapping(grid, band, colour = "effect2__"), position = ggplot2::position_dodge(0.4))
    } else {
      list(
        ggplot2::geom_ribbon(mapping(grid, band, fill = "effect2__"), alpha = 0.25),
        ggplot2::geom_line(mapping(grid, colour = "effect2__"))
      )
    }
}

draw_surface <- function(grid, points, stype) {
  axes <- attr(grid, "axes")
  # The name of what stat_contour() computes is no column of the grid.
  level <- do.call(ggplot2::aes, list(z = as.name("estimate__"), colour = str2lang("ggplot2::after_stat(level)")))
  layers <- if (stype == "contour") {
    list(ggplot2::geom_contour(level, bins = 30L), ggplot2::scale_colour_viridis_c(attr(grid, "response")))
  } else {
    list(
      ggplot2::geom_raster(mapping(grid, fill = "estimate__")), ggplot2::scale_fill_viridis_c(attr(grid, "response"))
    )
  }
  observed <- if (points) attr(grid, "points")
  ggplot2::ggplot(grid, mapping(grid, x = "effect1__", y = "effect2__")) +
    ggplot2::labs(x = axes[1L], y = axes[2L]) +
    layers +
    if (!is.null(observed)) ggplot2::geom_point(mapping(observed, x = axes[1L], y = axes[2L]), observed, size = 1)
}

observed_points <- function(observed, grid, axes) {
  observed$effect1__ <- if (is.factor(grid$effect1__)) {
    factor(observed[[axes[1L]]], levels(grid$effect1__))
  } else {
    observed[[axes[1L]]]
  }
  if (length(axes) == 2L && all(observed[[axes[2L]]] %in% levels(grid$effect2__))) {
    observed$effect2__ <- factor(observed[[axes[2L]]], levels(grid$effect2__))
  }
  position <- if (is.factor(grid$effect1__)) ggplot2::position_jitter(0.15, 0, seed = 1L) else "identity"
  ggplot2::geom_point(
    mapping(observed, y = "resp__", colour = "effect2__"), observed[!is.na(observed$resp__), ], position = position,
    alpha = 0.4, size = 1
  )
}
