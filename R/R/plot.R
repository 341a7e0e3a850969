#' Draw the criterion, with the optimum and the fit
#'
#' A curve for one variance ratio, and contours for two. With more parameters,
#' each variance ratio and each correlation has a panel, on one vertical scale.
#' Its curve is a profile: the other parameters are optimised, near the optimum
#' and near the fit. Where that would be slow they are held at the optimum, and
#' the label says so. A fit can lie off a curve, as its other parameters differ.
#'
#' Axes of ratios are linear near 0 and logarithmic beyond. The picture is drawn
#' from floating-point values, and is no part of the proof.
#'
#' @param x A [certificate].
#' @param main The title; by default, the verdict.
#' @param ... Ignored.
#' @return `x`, invisibly. Panels that do not fit on the device go on further
#'   pages.
#' @examplesIf pyvarcomp:::has_core()
#' plot(certify(lme4::lmer(response ~ dose + (1 | clinic), clinics)))
#' @export
plot.pyvarcomp_certificate <- function(x, main = NULL, ...) {
  picture <- call_core("panels", document = document_of(x))
  panels <- picture$panels
  main <- or_else(main, picture$title)
  if (length(panels) == 1L) {
    draw_alone(panels[[1L]], main)
    return(invisible(x))
  }
  before <- graphics::par(c("mfrow", "cex", "oma", "mar", "mgp", "tcl", "lab"))
  on.exit(graphics::par(before))
  shape <- grid_shape(length(panels), graphics::par("din"))
  pages <- split(panels, (seq_along(panels) - 1L) %/% prod(shape))
  if (length(pages) > 1L && grDevices::dev.interactive()) {
    asked <- grDevices::devAskNewPage(TRUE)
    on.exit(grDevices::devAskNewPage(asked), add = TRUE)
  }
  for (page in pages) {
    draw_page(page, shape, main)
  }
  invisible(x)
}

# One panel takes its place in the user's own layout.
draw_alone <- function(panel, main) {
  draw_panel(panel)
  labels <- lapply(panel$axes, `[[`, "label")
  if (panel$kind == "curve") {
    graphics::axis(2L)
    labels[[2L]] <- panel$label
  } else {
    labels[[1L]] <- paste0(
      labels[[1L]], "\ncontours: ", panel$label, " above its lowest value"
    )
  }
  graphics::title(xlab = labels[[1L]], ylab = labels[[2L]])
  graphics::mtext(
    wrapped_title(main, graphics::par("fin")[[1L]]),
    line = 1.7, cex = 0.9 * graphics::par("cex")
  )
  draw_legend(list(panel), "npc", 1)
}

# Rows and columns of panels that are large enough to read.
grid_shape <- function(count, inches) {
  most <- pmax(floor((rev(inches) - c(0.9, 0.5)) / c(0.9, 1)), 1)
  columns <- if (count <= 3L) count else ceiling(sqrt(count))
  columns <- min(max(columns, ceiling(count / most[[1L]])), most[[2L]])
  c(min(ceiling(count / columns), most[[1L]]), columns)
}

draw_page <- function(panels, shape, main) {
  inches <- graphics::par("din")
  size <- min(max(0.4 * min(rev(inches) / shape), 0.6), 0.85)
  title <- wrapped_title(main, inches[[1L]])
  title_lines <- length(strsplit(title, "\n", fixed = TRUE)[[1L]])
  digits <- nchar(sprintf("%.1f", panels[[1L]]$limits[[2L]]))
  graphics::par(mfrow = shape)
  graphics::par(
    cex = size, mar = c(3.9, 0.8, 0.6, 0.8), mgp = c(2, 0.4, 0), tcl = -0.3,
    oma = c(1.3, 1.3, 0.4 + title_lines, 0) / size + c(0, digits / 2, 0, 0.4),
    lab = c(5L, 3L, 7L)
  )
  for (i in seq_along(panels)) {
    draw_panel(panels[[i]])
    graphics::axis(2L, labels = (i - 1L) %% shape[[2L]] == 0L, las = 1L)
    draw_label(panels[[i]]$axes[[1L]]$lines)
  }
  graphics::mtext(title, line = 0, outer = TRUE, cex = 0.9)
  graphics::mtext(
    panels[[1L]]$label, 2L,
    line = digits / 2 + 0.2, outer = TRUE, cex = 0.85
  )
  draw_legend(panels, "ndc", 0)
}

# Two lines under a panel, made smaller if they would reach the next one.
draw_label <- function(lines) {
  room <- 0.97 * graphics::par("fin")[[1L]]
  shrink <- pmin(room / graphics::strwidth(lines, "inches"), 1)
  graphics::mtext(
    lines, 1L,
    line = c(1.5, 2.5), cex = shrink * graphics::par("cex")
  )
}

wrapped_title <- function(text, inches) {
  paste(strwrap(text, 12 * inches), collapse = "\n")
}

line_colour <- "#0072B2"

# In the order of drawing.
mark_styles <- data.frame(
  role = c("inflection", "maximum", "minimum", "best found", "optimum", "fit"),
  label = c(
    "level point", "local maximum", "local minimum", "best point found",
    "global optimum", "fit"
  ),
  symbol = c(22L, 24L, 25L, 23L, 23L, 1L),
  colour = c("#999999", "#999999", "#333333", "#009E73", "#009E73", "#D55E00"),
  size = c(1, 1, 1, 1.6, 1.6, 2.6)
)

draw_panel <- function(panel) {
  across <- panel$axes[[1L]]
  field <- function(name, i = 1L) {
    unlist(lapply(panel$marks, function(mark) mark[[name]][[i]]))
  }
  graphics::plot.new()
  if (panel$kind == "curve") {
    marks_y <- field("height")
    draw_curve(panel)
  } else {
    marks_y <- on_axis(panel$axes[[2L]], field("at", 2L))
    draw_contours(panel)
  }
  draw_axis(across, 1L)
  graphics::box()
  draw_marks(on_axis(across, field("at")), marks_y, field("role"))
}

on_axis <- function(axis, values = axis$values) {
  values <- as.double(values)
  if (is.null(axis$linear_below)) values else asinh(values / axis$linear_below)
}

draw_curve <- function(panel) {
  across <- panel$axes[[1L]]
  graphics::plot.window(
    on_axis(across, across$limits), panel$limits,
    yaxs = "i"
  )
  graphics::abline(h = graphics::axTicks(2L), col = "grey90")
  graphics::lines(on_axis(across), panel$heights, col = line_colour, lwd = 2)
}

draw_contours <- function(panel) {
  places <- lapply(panel$axes, on_axis)
  heights <- matrix(panel$heights, length(places[[1L]]))
  # Ratios that differ in their last bits can land on one place.
  kept <- lapply(places, function(each) !duplicated(each))
  graphics::plot.window(range(places[[1L]]), range(places[[2L]]))
  graphics::contour(
    places[[1L]][kept[[1L]]], places[[2L]][kept[[2L]]],
    heights[kept[[1L]], kept[[2L]]] - min(heights, na.rm = TRUE),
    levels = panel$levels, labels = paste0("+", panel$levels), labcex = 0.7,
    vfont = NULL, col = line_colour, add = TRUE
  )
  draw_axis(panel$axes[[2L]], 2L)
}

draw_axis <- function(axis, side) {
  ticks <- as.double(axis$ticks)
  graphics::axis(side, on_axis(axis, ticks), sprintf("%g", ticks))
}

draw_marks <- function(x, y, roles) {
  for (i in order(match(roles, mark_styles$role))) {
    style <- mark_styles[mark_styles$role == roles[[i]], ]
    graphics::points(
      x[[i]], y[[i]],
      pch = style$symbol, col = style$colour, bg = style$colour,
      cex = style$size, lwd = 2, xpd = TRUE
    )
  }
}

# One row, in a margin, where it hides nothing. It stands on the height `y`,
# in the coordinates `units` of grconvertY().
draw_legend <- function(panels, units, y) {
  marks <- unlist(lapply(panels, `[[`, "marks"), recursive = FALSE)
  styles <- mark_styles[mark_styles$role %in% lapply(marks, `[[`, "role"), ]
  if (nrow(styles) == 0L) {
    return(invisible())
  }
  legend <- function(size, ...) {
    graphics::legend(
      graphics::grconvertX(0.5, units), graphics::grconvertY(y, units),
      legend = styles$label, pch = styles$symbol, col = styles$colour,
      pt.bg = styles$colour, pt.cex = size * sqrt(styles$size), cex = size,
      text.width = graphics::strwidth(paste(styles$label, " "), cex = size),
      xjust = 0.5, yjust = 0.1, horiz = TRUE, bty = "n", xpd = NA, ...
    )
  }
  size <- if (units == "ndc") 0.85 / graphics::par("cex") else 0.85
  room <- diff(graphics::grconvertX(0:1, units))
  legend(size * min(1, room / legend(size, plot = FALSE)$rect$w))
}
