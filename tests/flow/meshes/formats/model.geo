// A channel past a round post, which is meshed too but is in no physical group.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {1, 0.5, 0, 0.2};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2};};
Physical Curve("inlet", 1) = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 0.1};
Physical Curve("outlet", 2) = Curve In BoundingBox{1.9, -0.1, -0.1, 2.1, 1.1, 0.1};
Physical Surface("fluid", 3) = {3};
Mesh.MeshSizeMin = 0.6;
Mesh.ElementOrder = 2;
