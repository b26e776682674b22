# Made up, with the habits of the Internet Topology Zoo.
graph [
  Network "Example"
  node [ id 0 label "São Paulo" Longitude -46.63 Latitude -23.55 ]
  node [ id 1 label "Rio" Longitude -43.17 Latitude -22.91 ]
  node [ id 2 label "Rio" ]
  edge [ source 0 target 1 LinkSpeedRaw 1e9 ]
  edge [ source 1 target 0 LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]
