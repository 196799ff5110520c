# A patch for the DaemonSet, which installs bier's chained CNI plugin on each node:
#   kubectl -n kube-system patch daemonset bier --patch-file kubernetes-cni.yaml
# If your nodes keep their plugins elsewhere, change all three paths. See docs/containers.md.
spec:
  template:
    spec:
      initContainers:
        - name: install-cni
          image: localhost/bier:0.1.0
          imagePullPolicy: IfNotPresent
          command: [install-cni, /opt/cni/bin]
          securityContext:
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
            seLinuxOptions: {type: spc_t}
          volumeMounts:
            - {name: plugins, mountPath: /opt/cni/bin}
      volumes:
        - name: plugins
          hostPath: {path: /opt/cni/bin, type: Directory}
