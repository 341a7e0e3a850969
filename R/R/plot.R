#' Draw the criterion, with the optimum and the fit
#'
#' A curve for one variance ratio, contours for two, and for more parameters a
#' profile of each variance. Axes are linear near 0 and logarithmic beyond.
#' The picture is drawn from floating-point values, and is no part of the proof.
#'
#' @param x A [certificate].
#' @param main The title; by default, the verdict.
#' @param ... Ignored.
#' @return `x`, invisibly.
#' @examples
#' plot(certify(lme4::lmer(response ~ dose + (1 | clinic), clinics)))
#' @export
plot.pyvarcomp_certificate <- function(x, main = NULL, ...) {
  picture <- call_core("panels", document = document_of(x))
  panels <- picture$panels
  main <- or_else(main, picture$title)
  # One panel takes its place in the user's own layout.
  if (length(panels) == 1L) {
    draw_panel(panels[[1L]], has_legend = TRUE)
    draw_title(main, graphics::par("pin")[[1L]], outer = FALSE)
    return(invisible(x))
  }
  before <- graphics::par(c("mfrow", "cex", "oma", "mar"))
  on.exit(graphics::par(before))
  graphics::par(
    mfrow = rev(grDevices::n2mfrow(length(panels))),
    oma = c(0, 0, 3, 0), mar = c(4.1, 4.1, 1.6, 1.1)
  )
  for (i in seq_along(panels)) {
    draw_panel(panels[[i]], has_legend = i == 1L)
  }
  draw_title(main, graphics::par("din")[[1L]], outer = TRUE)
  invisible(x)
}

draw_title <- function(text, inches, outer) {
  lines <- paste(strwrap(text, 12 * inches), collapse = "\n")
  graphics::mtext(lines, line = if (outer) 0 else 1.6, outer = outer, cex = 0.9)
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

draw_panel <- function(panel, has_legend) {
  across <- panel$axes[[1L]]
  field <- function(name, i = 1L) {
    unlist(lapply(panel$marks, function(mark) mark[[name]][[i]]))
  }
  graphics::plot.new()
  if (panel$kind == "curve") {
    marks_y <- field("height")
    draw_curve(panel, marks_y)
  } else {
    marks_y <- on_axis(panel$axes[[2L]], field("at", 2L))
    draw_contours(panel)
  }
  draw_ratio_axis(across, 1L)
  graphics::title(xlab = across$label)
  graphics::box()
  if (length(panel$marks) > 0L) {
    marks_x <- on_axis(across, field("at"))
    draw_marks(marks_x, marks_y, field("role"), has_legend)
  }
}

on_axis <- function(axis, ratios = axis$values) {
  asinh(as.double(ratios) / axis$linear_below)
}

draw_curve <- function(panel, marked) {
  places <- on_axis(panel$axes[[1L]])
  graphics::plot.window(range(places), height_limits(panel$heights, marked))
  graphics::lines(places, panel$heights, col = line_colour, lwd = 2)
  graphics::axis(2L)
  graphics::title(ylab = sub(",.*", "", panel$label))
  draw_caption(sub("^[^,]*(, )?", "", panel$label))
}

draw_caption <- function(text) {
  graphics::mtext(text, line = 0.3, cex = 0.75, col = line_colour)
}

# The ends of a curve can be far higher than the differences that matter.
height_limits <- function(heights, marked) {
  limits <- range(heights, marked, finite = TRUE)
  if (length(marked) > 0L) {
    spread <- diff(range(marked))
    reach <- if (spread > 1e-3) 1.8 * spread else 20
    limits[[2L]] <- max(min(limits[[2L]], limits[[1L]] + reach), marked)
  }
  c(limits[[1L]], max(limits[[2L]], limits[[1L]] + 1e-3))
}

draw_contours <- function(panel) {
  places <- lapply(panel$axes, on_axis)
  heights <- matrix(panel$heights, length(places[[1L]]))
  # Ratios that differ in their last bits can land on one place.
  kept <- lapply(places, function(each) !duplicated(each))
  levels <- c(0.25, 2^(0:8))
  graphics::plot.window(range(places[[1L]]), range(places[[2L]]))
  graphics::contour(
    places[[1L]][kept[[1L]]], places[[2L]][kept[[2L]]],
    heights[kept[[1L]], kept[[2L]]] - min(heights, na.rm = TRUE),
    levels = levels, labels = paste0("+", levels), labcex = 0.7,
    vfont = NULL, col = line_colour, add = TRUE
  )
  draw_ratio_axis(panel$axes[[2L]], 2L)
  graphics::title(ylab = panel$axes[[2L]]$label)
  draw_caption(paste(panel$label, "above its lowest value"))
}

draw_ratio_axis <- function(axis, side) {
  ends <- c(axis$linear_below, max(axis$values))
  ticks <- c(0, grDevices::axisTicks(log10(ends), log = TRUE, nint = 4L))
  graphics::axis(side, on_axis(axis, ticks), sprintf("%g", ticks))
}

draw_marks <- function(x, y, roles, has_legend) {
  styles <- mark_styles[mark_styles$role %in% roles, ]
  for (style in split(styles, seq_len(nrow(styles)))) {
    graphics::points(
      x[roles == style$role], y[roles == style$role],
      pch = style$symbol, col = style$colour, bg = style$colour,
      cex = style$size, lwd = 2, xpd = TRUE
    )
  }
  if (has_legend) {
    graphics::legend(
      farthest_corner(x, y),
      legend = styles$label, pch = styles$symbol, col = styles$colour,
      pt.bg = styles$colour, pt.cex = sqrt(styles$size), cex = 0.8,
      bg = "white", box.col = "grey80", inset = 0.02
    )
  }
}

farthest_corner <- function(x, y) {
  x <- graphics::grconvertX(x, to = "npc")
  y <- graphics::grconvertY(y, to = "npc")
  corners <- list(
    topleft = c(0, 1), topright = c(1, 1), bottomright = c(1, 0)
  )
  room <- function(corner) min((x - corner[[1L]])^2 + (y - corner[[2L]])^2)
  names(which.max(vapply(corners, room, 0)))
}
