// A sphere of diameter 10 in a closed can, in the half plane.
SetFactory("OpenCASCADE");
Rectangle(1) = {-25, 0, 0, 50, 25};
Disk(2) = {0, 0, 0, 5};
BooleanIntersection(3) = {Surface{2}; Delete;}{Surface{1};};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{3};};
Physical Surface("grain") = {3};
Physical Surface("paste") = {4};
Mesh.MeshSizeMax = 4;
Mesh.MeshSizeFromCurvature = 24;
Mesh.ElementOrder = 2;
