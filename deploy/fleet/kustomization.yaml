# kubectl apply -k deploy/fleet
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# Apart from the replicas, whose Envoy has the same names.
namespace: framescale-fleet
resources:
  - servers.yaml
  - workers.yaml
  - autoscaling.yaml
  - ../proxy
configMapGenerator:
  - name: framescale-envoy
    files: [envoy.yaml]
  - name: fleet
    literals:
      # The bucket must exist.
      - FRAMESCALE_STORAGE=s3://my-bucket/framescale
      # What jobs may read, write and notify, with commas between.
      - FRAMESCALE_ALLOW_URL=
images:
  # Where you pushed the image that the Dockerfile builds.
  - name: framescale
    newName: registry.example.com/framescale
    newTag: 0.2.0
