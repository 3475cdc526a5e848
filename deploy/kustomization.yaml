# kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/servers.yaml
  - proxy
configMapGenerator:
  - name: framescale-envoy
    files: [envoy.yaml]
images:
  # Where you pushed the image that the Dockerfile builds.
  - name: framescale
    newName: registry.example.com/framescale
    newTag: 0.2.0
