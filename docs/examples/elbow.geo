// Half of a pipe of radius 6.25 cm with a right-angled bend, cut along its mirror plane z = 0.
// gmsh -3 elbow.geo
SetFactory("OpenCASCADE");
r = 0.0625; bend = 0.15; leg = 0.2; e = 1e-5;
Torus(1) = {0, 0, 0, bend, r, Pi/2};
Cylinder(2) = {bend, -leg, 0, 0, leg, 0, r};
Cylinder(3) = {-leg, bend, 0, leg, 0, 0, r};
Box(4) = {-1, -1, 0, 2, 2, 1};
BooleanUnion(5) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};
BooleanIntersection(6) = {Volume{5}; Delete;}{Volume{4}; Delete;};
inlet() = Surface In BoundingBox{-1, -leg - e, -1, 1, -leg + e, 1};
outlet() = Surface In BoundingBox{-leg - e, -1, -1, -leg + e, 1, 1};
mirror() = Surface In BoundingBox{-1, -1, -e, 1, 1, e};
wall() = Surface{:};
wall() -= {inlet(), outlet(), mirror()};
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("mirror") = {mirror()};
Physical Surface("wall") = {wall()};
Physical Volume("concrete") = {6};
Mesh.MeshSizeMax = 0.017;
