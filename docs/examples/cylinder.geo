// A cylinder of radius 1 midway between two walls.
// gmsh -2 cylinder.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-8, -4, 0, 16, 8};
Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
round() = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
Physical Curve("cylinder") = {round()};
Physical Surface("mud") = {3};
MeshSize{:} = 0.45;
MeshSize{PointsOf{Curve{round()};}} = 0.09;
