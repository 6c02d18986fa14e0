# What the core says of each family and link. Nothing in R lists them.
#
# A family has list(parameters, support, additions, sums, is_tabled, is_robust, mean_needs_only_mu, normal, written),
# and each parameter list(range, least, links, escapes, prior, linked_prior, changed_by, sharpness, levels_off). The
# core's family/about.rs says what these mean.

family_catalogue <- function() {
  from_core$families <- from_core$families %||% lapply(core("families", list()), function(about) {
    if (is.list(about$sums)) {
      about$sums <- lapply(about$sums, str2lang)
    }
    about$normal <- if (!is.null(about$normal)) str2lang(about$normal)
    about$written <- lapply(about$written, str2lang)
    about
  })
  from_core$families
}

about_family <- function(model) family_catalogue()[[family_of(model)$name]]

all_links <- function() {
  unique(unlist(lapply(family_catalogue(), function(about) pluck(about$parameters, "links")), use.names = FALSE))
}

# The names of a family's parameters but `mu`.
further_parameters <- function(model) names(about_family(model)$parameters)[-1L]

takes_addition <- function(model, name) name %in% about_family(model)$additions

# Whether `mu` is the chance of a success, so that a response may be one of two labels.
is_binary <- function(model) {
  about <- about_family(model)
  about$support$is_whole && about$parameters$mu$range[2L] == 1
}

# As stats::make.link() gives them. They name no function of this package, so that brms can keep them in its fits.
link_functions <- function(link) {
  known <- attempt(stats::make.link(link))
  through_core <- function(name) {
    eval(bquote(function(x) utils::getFromNamespace("apply_link", "suffbayes")(x, .(link), .(name))), baseenv())
  }
  known %||% list(
    linkfun = through_core("predictor"), linkinv = through_core("inverse"), mu.eta = through_core("slope"),
    valideta = stats::make.link("identity")$valideta, name = link
  )
}

apply_link <- function(x, link, name) {
  replace(x, seq_along(x), core("link", list(link = link, values = as.double(x), `function` = name)))
}
