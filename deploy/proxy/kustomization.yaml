# Envoy's pods, for the replicas and for a fleet. Each of those adds its own envoy.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes.yaml
configMapGenerator:
  - name: framescale-json
    files: [framescale.pb, fields.lua, requests.lua]
