# Writes objects.RData: a workspace of the things that R users save. Run it in this folder.
library(sp)
when <- as.POSIXct(c("2020-03-01 23:30:00", NA), tz = "Africa/Nairobi")
odd <- data.frame(a = 1:2, a = c("x", "y"), when = when, check.names = FALSE)
odd$id <- bit64::as.integer64(c("9007199254740993", NA))
odd$age <- haven::labelled_spss(c(30, 98), c(Unknown = 98), na_range = c(97, 99))
square <- function(low, high, hole) Polygon(cbind(c(low, low, high, high, low), c(low, high, high, low, low)), hole)
shapes <- list(
  Polygons(list(square(0, 3, FALSE), square(1, 2, TRUE)), "1"),
  Polygons(list(square(4, 5, FALSE), square(6, 7, FALSE)), "2")
)
areas <- SpatialPolygonsDataFrame(
  SpatialPolygons(shapes, proj4string = CRS("+proj=longlat +datum=WGS84")),
  data.frame(district = factor(c("Ring", "Islands")))
)
sites <- SpatialPointsDataFrame(cbind(c(0.5, 4.5), c(0.6, 4.6)), data.frame(result = 0:1), proj4string = areas@proj4string)
model <- glm(a ~ 1, data = data.frame(a = 1:3))
helper <- function(x) x + 1
bundle <- list(table = data.frame(n = 5:7), note = "text")
save(odd, areas, sites, model, helper, bundle, file = "objects.RData")
