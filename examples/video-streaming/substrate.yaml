# Abilene, the Internet2 backbone of 2004. Nodes, links and positions are from SNDlib (Orlowski et al.,
# 2010) through TopoHub. Delays are distance at 200 km/ms; capacities and prices are made up.
apiVersion: spring-operator.dev/v1alpha1
kind: Substrate
metadata: {name: abilene}
spec:
  nodes:
    - name: atlanta-m5
      capacity: {cpu: 8}
      cost: {cpu: 1.4}
      position: {longitude: -84.38, latitude: 33.75}
    - name: atlanta
      capacity: {cpu: 32}
      cost: {cpu: 1.1}
      position: {longitude: -85.5, latitude: 34.5}
    - name: chicago
      capacity: {cpu: 64}
      cost: {cpu: 1.0}
      position: {longitude: -87.62, latitude: 41.83}
    - name: denver
      capacity: {cpu: 32}
      cost: {cpu: 0.9}
      position: {longitude: -105.0, latitude: 40.75}
    - name: houston
      capacity: {cpu: 32}
      cost: {cpu: 0.9}
      position: {longitude: -95.52, latitude: 29.77}
    - name: indianapolis
      capacity: {cpu: 16}
      cost: {cpu: 1.1}
      position: {longitude: -86.16, latitude: 39.78}
    - name: kansas-city
      capacity: {cpu: 64, gpu: 4}
      cost: {cpu: 0.8, gpu: 12}
      position: {longitude: -96.6, latitude: 38.96}
    - name: los-angeles
      capacity: {cpu: 32}
      cost: {cpu: 1.3}
      position: {longitude: -118.25, latitude: 34.05}
    - name: new-york
      capacity: {cpu: 32}
      cost: {cpu: 1.5}
      position: {longitude: -73.97, latitude: 40.78}
    - name: sunnyvale
      capacity: {cpu: 64, gpu: 4}
      cost: {cpu: 1.2, gpu: 14}
      position: {longitude: -122.03, latitude: 37.39}
    - name: seattle
      capacity: {cpu: 16}
      cost: {cpu: 1.2}
      position: {longitude: -122.3, latitude: 47.6}
    - name: washington
      capacity: {cpu: 32, gpu: 2}
      cost: {cpu: 1.2, gpu: 15}
      position: {longitude: -77.03, latitude: 38.9}
  links:
    - {from: atlanta-m5, to: atlanta, bandwidthMbps: 1000, delayMs: 0.7}
    - {from: atlanta, to: houston, bandwidthMbps: 1000, delayMs: 5.4}
    - {from: atlanta, to: indianapolis, bandwidthMbps: 1000, delayMs: 3.0}
    - {from: atlanta, to: washington, bandwidthMbps: 1000, delayMs: 4.5}
    - {from: chicago, to: indianapolis, bandwidthMbps: 1000, delayMs: 1.3}
    - {from: chicago, to: new-york, bandwidthMbps: 1000, delayMs: 5.7}
    - {from: denver, to: kansas-city, bandwidthMbps: 1000, delayMs: 3.7}
    - {from: denver, to: sunnyvale, bandwidthMbps: 1000, delayMs: 7.6}
    - {from: denver, to: seattle, bandwidthMbps: 1000, delayMs: 7.9}
    - {from: houston, to: kansas-city, bandwidthMbps: 1000, delayMs: 5.1}
    - {from: houston, to: los-angeles, bandwidthMbps: 1000, delayMs: 11.0}
    - {from: indianapolis, to: kansas-city, bandwidthMbps: 1000, delayMs: 4.5}
    - {from: los-angeles, to: sunnyvale, bandwidthMbps: 1000, delayMs: 2.5}
    - {from: new-york, to: washington, bandwidthMbps: 1000, delayMs: 1.7}
    - {from: sunnyvale, to: seattle, bandwidthMbps: 1000, delayMs: 5.7}
